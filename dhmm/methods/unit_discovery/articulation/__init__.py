"""Training detectors of articulatory features."""
