"""Kernels on word lattices."""
