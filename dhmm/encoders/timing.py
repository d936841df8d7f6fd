"""The rates that all the encoders share."""

SAMPLE_RATE = 16000
HOP = 320  #: Samples from one frame to the next: 20 ms.
