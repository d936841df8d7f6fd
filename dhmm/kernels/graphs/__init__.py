"""Building graphs and pronunciations."""
