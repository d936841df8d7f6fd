"""Pretrained speech encoders: finding their files, and running them up to a layer.

Only their weights and settings are read. The layers are computed here, with PyTorch's operations,
and the tests compare them with Transformers'. ``checkpoints`` and ``running`` import no PyTorch
until an encoder is loaded.
"""
