"""From a transcript as people write it to the words that a lexicon lists."""
