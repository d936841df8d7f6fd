"""What programs written for hmmlearn rely on beyond its public methods."""
