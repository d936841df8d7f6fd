"""Kernels that read, compile and score n-gram language models."""
