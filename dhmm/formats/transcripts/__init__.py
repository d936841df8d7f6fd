"""Transcripts as annotators, subtitlers and recognisers write them, all read into tiers."""
