"""From frames and transcripts to the times of words and phones."""
