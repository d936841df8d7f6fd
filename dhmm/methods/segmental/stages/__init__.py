"""The stages that train segmental models."""
