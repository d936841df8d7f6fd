"""Segmental HMMs: each unit is an HMM that runs for an explicit duration."""
