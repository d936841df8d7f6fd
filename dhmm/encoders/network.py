"""An encoder in memory. Each layer is read when it is first needed."""

import threading
from collections.abc import Collection, Sequence

import torch

from dhmm.arrays import Array
from dhmm.encoders.checkpoints import Checkpoint
from dhmm.encoders.timing import HOP
from dhmm.encoders.transformer import Family, Layer
from dhmm.encoders.wav2vec2 import Wav2Vec2
from dhmm.encoders.weights import Weights
from dhmm.encoders.whisper import Whisper


class Network:
    """Several threads may run it at once."""

    def __init__(self, checkpoint: Checkpoint) -> None:
        weights = Weights(checkpoint)
        kind = Whisper if checkpoint.config["model_type"] == "whisper" else Wav2Vec2
        self._family: Family = kind(weights)
        self._layers: list[Layer] = []
        self._reading = threading.Lock()

    def run(self, windows: Sequence[Array], numbers: Collection[int]) -> dict[int, list[Array]]:
        """For each of these layers, counted from 1, each window's float32 ``[frame, value]``."""
        threads = torch.get_num_threads()
        torch.set_num_threads(1)  # Dask owns the parallelism, and threads would change the bits.
        try:
            with torch.inference_mode():
                return self._run(windows, numbers)
        finally:
            torch.set_num_threads(threads)

    def _run(self, windows: Sequence[Array], numbers: Collection[int]) -> dict[int, list[Array]]:
        with self._reading:
            self._layers += map(self._family.layer, range(len(self._layers), max(numbers)))
        embedded = [self._family.embed(samples) for samples in windows]
        rows, lengths = torch.cat(embedded), [len(each) for each in embedded]
        found = {}
        for number, layer in enumerate(self._layers[: max(numbers)], 1):
            rows = layer(rows, lengths)
            if number in numbers:
                pairs = zip(rows.cpu().split(lengths), windows, strict=True)
                found[number] = [own[: len(samples) // HOP].numpy() for own, samples in pairs]
        return found
