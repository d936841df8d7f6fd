"""Recipes compared on the same folds, under the same noise."""
