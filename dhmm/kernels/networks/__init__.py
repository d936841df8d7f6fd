"""Matrix products and the other inner loops of training a network."""
