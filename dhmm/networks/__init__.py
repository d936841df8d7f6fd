"""Multilayer perceptrons, and their training on the workers."""
