"""HTK's and Kaldi's systems, in and out."""
