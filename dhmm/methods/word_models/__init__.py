"""An HMM for each whole word: the classic ways to start, train and rescore them."""
