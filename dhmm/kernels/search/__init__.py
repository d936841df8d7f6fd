"""Forward-backward and Viterbi over a graph, and the lattices that they leave."""
