"""Hidden Markov models behind scikit-learn's and hmmlearn's interface."""
