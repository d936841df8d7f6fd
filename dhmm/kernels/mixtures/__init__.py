"""Scoring mixtures, summing their statistics, and fitting transforms to them."""
