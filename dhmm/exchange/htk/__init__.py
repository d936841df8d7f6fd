"""A model as HTK holds it, and back."""
