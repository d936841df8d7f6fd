"""The vectors that the hot loops compute with."""
