"""The largest inputs that dhmm takes. What is past one is refused at once."""

TEXT_BYTES = 2**31  # of one text file, after decompression
LINE_CHARACTERS = 10_000_000
TRANSCRIPT_WORDS = 500_000  # of one utterance
WORD_CHARACTERS = 1_000
VOCABULARY_WORDS = 5_000_000  # of a lexicon or a language model
NGRAMS = 2_000_000_000  # of a language model, whose tables count in int32
WHOLE_WORDS = 5_000  # that each get an HMM of their own
UTTERANCE_HOURS = 24
SAMPLE_RATES = range(1_000, 768_001)
