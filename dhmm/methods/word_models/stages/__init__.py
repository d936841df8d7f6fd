"""The stages that train whole-word models."""
