"""Searches over segments."""
