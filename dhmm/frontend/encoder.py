"""A pretrained encoder as an analysis: its frames lie beside those of the spectrum.

An encoder tells sounds apart far better than cepstra do, but its frames are 20 ms long and each
has heard the whole sentence. So the cepstra stay, for levels and for the edges of sounds.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from msgspec.structs import replace

from dhmm.arrays import Array
from dhmm.encoders.checkpoints import find_checkpoint
from dhmm.encoders.running import Piece, encoded_pieces, loaded_network
from dhmm.encoders.timing import HOP, SAMPLE_RATE
from dhmm.errors import InputError
from dhmm.frontend.analysis import Analysis
from dhmm.frontend.mfcc import Mfcc
from dhmm.persistence import persistent

#: So many frames of the spectrum pass in one of the encoder's.
REPEATS = 2
HALF = np.dtype("<f2")
#: How deep the layers lie that are stored by default. Phones are plainest in the later middle.
#: The last layers of wav2vec2 turn to its training task sooner than those of the others.
_DEPTHS, _WAV2VEC2_DEPTHS = (6 / 12, 8 / 12, 10 / 12), (5 / 12, 7 / 12, 9 / 12)


@persistent("encoder")
class Encoder(Analysis, frozen=True, kw_only=True, tag="encoder"):
    """The cepstra of ``spectrum``, and then principal components of an encoder's layers.

    Parameters
    ----------
    name : str
        The encoder's name on the Hugging Face Hub, or its folder. ``--encoder`` sets it.
    layers : tuple of int
        Transformer layers, counted from 1. The default is three from the later middle.
    values : int
        How many principal components of each layer are kept.
    spectrum : Mfcc
        The analysis that gives levels and boundaries. Its frames are centred and 10 ms apart.
    revision, digest : str
        The Hub's commit, and a digest of the weights. Both are recorded when the encoder is found.
    bases : tuple of bytes
        What is learned from a sample of the corpus: for each layer, the components' weights and
        then their offsets, as float16 ``[component, hidden size + 1]``.
    hidden_size : int
        The number of values in a layer's own frames.
    """

    name: str = ""
    layers: tuple[int, ...] = ()
    values: int = 96
    spectrum: Mfcc = Mfcc()
    revision: str = ""
    digest: str = ""
    bases: tuple[bytes, ...] = ()
    hidden_size: int = 0

    def __post_init__(self) -> None:
        shifts = {self.frame_shift, self.spectrum.frame_shift, HOP / SAMPLE_RATE / REPEATS}
        if len(shifts) > 1 or not self.spectrum.centred:
            raise InputError("beside an encoder, frames must be centred and 0.01 s apart")
        if min(self.layers, default=1) < 1 or list(self.layers) != sorted(set(self.layers)):
            raise InputError(f"layers must count from 1 and rise, unlike {list(self.layers)}")
        if self.values < 1:
            raise InputError(f"values must be 1 or more, not {self.values}")

    def __repr__(self) -> str:
        return f"Encoder(name={self.name!r}, layers={self.layers}, values={self.values})"

    @property
    def width(self) -> int:
        return self.spectrum.width + len(self.layers) * self.values

    @property
    def level_column(self) -> int:
        return self.spectrum.level_column

    @property
    def level_per_decibel(self) -> float:
        return self.spectrum.level_per_decibel

    def found(self, name: str | None = None) -> "Encoder":
        """With its files checked, at ``name`` if given, and what they tell filled in."""
        revision = self.revision if name in (None, self.name) else ""
        checkpoint = find_checkpoint(name or self.name, revision, self.digest)
        depth, config = checkpoint.depth, checkpoint.config
        depths = _WAV2VEC2_DEPTHS if config["model_type"] == "wav2vec2" else _DEPTHS
        layers = self.layers or tuple(sorted({max(round(each * depth), 1) for each in depths}))
        if layers[-1] > depth:
            cause = f"it has {depth} layers, and the recipe asks for layer {layers[-1]}"
            raise InputError(cause, file=checkpoint.name, remedy="Change the recipe's layers.")
        return replace(
            self,
            name=checkpoint.name,
            revision=checkpoint.revision,
            digest=checkpoint.digest,
            layers=layers,
            values=min(self.values, checkpoint.hidden_size),
            hidden_size=checkpoint.hidden_size,
        )

    def narrowed(self, layers: Sequence[int], values: int | None = None) -> "Encoder":
        """With some of the layers, and perhaps only their first components."""
        bases = tuple(self.bases[self.layers.index(layer)] for layer in layers)
        values = min(values or self.values, self.values)
        return replace(self, layers=tuple(layers), values=values, bases=bases)

    def part_for(self, wanted: Analysis) -> "Encoder | Mfcc | None":
        """``wanted``, with what it leaves open filled in, if these frames hold its frames."""
        if not isinstance(wanted, Encoder):
            return self.spectrum if wanted == self.spectrum else None
        layers = wanted.layers or self.layers
        if wanted.spectrum != self.spectrum or wanted.digest not in ("", self.digest):
            return None
        if (
            not set(layers) <= set(self.layers)
            or min(wanted.values, self.hidden_size) > self.values
        ):
            return None
        part = self.narrowed(layers, wanted.values)
        if not wanted.bases:
            return part
        return wanted if wanted.bases == part.bases else None

    def columns_of(self, part: Analysis) -> tuple[int, ...]:
        """Where the values of a part lie in these frames."""
        columns = list(range(self.spectrum.width))
        if isinstance(part, Encoder):
            for layer in part.layers:
                first = self.spectrum.width + self.layers.index(layer) * self.values
                columns += range(first, first + part.values)
        return tuple(columns)

    def analyse(self, waveform: Array, sample_rate: int) -> Array:
        cepstra = self.spectrum.analyse(waveform, sample_rate)
        (encoded,) = self.encode([waveform], [len(cepstra)], sample_rate)
        return np.hstack([cepstra, encoded.repeat(REPEATS, axis=0)[: len(cepstra)]])

    def encode(
        self, waveforms: Sequence[Array], lengths: Sequence[int], sample_rate: int
    ) -> list[Array]:
        """The components, float16 at the encoder's own rate, beside so many frames of spectra."""
        if not self.bases:
            raise InputError("the encoder's components have not been learned from a corpus")
        bases = [
            np.frombuffer(basis, HALF).reshape(-1, self.hidden_size + 1).astype(np.float32)
            for basis in self.bases
        ]
        shape, limit = (len(self.layers), self.values), np.finfo(HALF).max
        encoded = [np.empty((-(-length // REPEATS), *shape), HALF) for length in lengths]
        for row, first, outputs in self.outputs(waveforms, list(map(len, encoded)), sample_rate):
            for place, (layer, basis) in enumerate(zip(self.layers, bases, strict=True)):
                # All are computed, so that the first have the same bits however many are kept.
                components = outputs[layer] @ basis[:, :-1].T + basis[:, -1]
                kept = components[:, : self.values].clip(-limit, limit)
                encoded[row][first : first + len(kept), place] = kept
        return [each.reshape(len(each), shape[0] * shape[1]) for each in encoded]

    def outputs(
        self, waveforms: Sequence[Array], counts: Sequence[int], sample_rate: int
    ) -> Iterator[Piece]:
        """So many of the layers' own frames, for each waveform."""
        import soxr

        if sample_rate != SAMPLE_RATE:
            waveforms = [soxr.resample(each, sample_rate, SAMPLE_RATE) for each in waveforms]
        network = loaded_network(self.name, self.revision, self.digest)
        return encoded_pieces(network, waveforms, counts, self.layers)
