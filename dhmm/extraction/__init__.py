"""Turning a corpus into a store, on the workers."""
