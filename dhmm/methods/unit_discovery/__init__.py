"""Detectors of articulatory features, and units found from speech alone."""
