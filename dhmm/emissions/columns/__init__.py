"""Emissions with a distribution for each column of a frame, and regression on other columns."""
