"""The hidden chains: forward-backward, Viterbi, filtering and sampling for each kind."""
