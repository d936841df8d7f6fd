"""From frames to words: adaptation, search, rescoring, and the files of results."""
