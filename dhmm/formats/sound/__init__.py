"""What an audio file really holds, whatever length it states. Nothing here decodes a sample.

libsndfile stops at the length that a header states, or that it estimates from the first frame.
That is too early in a file that was written to a pipe, or joined from several.
"""
