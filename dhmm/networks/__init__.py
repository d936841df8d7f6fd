"""Multilayer perceptrons and time-delay networks, and their training on the workers."""
