"""Filters for waveforms and frames."""
