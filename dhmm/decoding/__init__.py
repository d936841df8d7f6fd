"""Alignment, search and rescoring of one batch of utterances."""
