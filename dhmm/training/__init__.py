"""Stages, recipes and checkpoints."""
