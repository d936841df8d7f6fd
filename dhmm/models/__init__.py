"""The complete model, its parts, and how it is saved."""
