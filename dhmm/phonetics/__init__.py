"""Phones as sounds: their alphabets, their articulation, and rules from spelling to them."""
