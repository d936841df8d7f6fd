"""The public API: a function for each command of the command line."""
