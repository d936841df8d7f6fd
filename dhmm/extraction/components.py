"""The principal components of an encoder's layers, from a sample of the corpus.

They need no transcripts, so one store serves any units, any recipe and every fold.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np
from msgspec.structs import replace

from dhmm import progress
from dhmm.arrays import Array
from dhmm.corpus.audio import load_audio
from dhmm.corpus.utterance import Utterance
from dhmm.encoders.timing import HOP, SAMPLE_RATE
from dhmm.engine import Engine
from dhmm.errors import InputError
from dhmm.frontend.encoder import HALF, Encoder
from dhmm.spooling.spool import Spool
from dhmm.statistics import Additive

# In seconds. The sample has about ten frames for each value of a layer, and is encoded again later.
_SAMPLE, _LONGEST_EXCERPT, _TASK = 150.0, 6.0, 25.0
_LEAST_VARIANCE = 1e-4  # as a share of the median, for a value that hardly changes


@dataclass(frozen=True)
class _Scatter(Additive):
    count: int
    sums: Array  #: [layer, value]
    products: Array  #: [layer, value, value]


def with_components(
    encoder: Encoder,
    sample_rate: int,
    utterances: Spool[Utterance],
    durations: Array,
    engine: Engine,
) -> Encoder:
    """With its ``bases``. An utterance that cannot be used has a duration of 0."""
    excerpts = _excerpts(utterances, durations)
    n_tasks = min(ceil(min(durations.sum(), _SAMPLE) / _TASK), len(excerpts))
    tasks = [excerpts[first::n_tasks] for first in range(n_tasks)]
    with progress.bar(f"Sampling the layers of {encoder.name}", None):
        found = engine.map_reduce(_scatter, tasks, (encoder, sample_rate), name="components")
    if not found.count:
        cause = "none of the audio that was sampled for the encoder can be used"
        raise InputError(cause, remedy="See what `dhmm check CORPUS` says.")
    pairs = zip(found.sums / found.count, found.products / found.count, strict=True)
    bases = (principal_basis(mean, products, encoder.values) for mean, products in pairs)
    return replace(encoder, bases=tuple(basis.tobytes() for basis in bases))


def principal_basis(mean: Array, products: Array, count: int) -> Array:
    """Of standardised values, given their means and mean products: weights, and then offsets.

    A few of an encoder's values are far larger than the rest, and would take all the components.
    """
    covariance = products - np.outer(mean, mean)
    variance = covariance.diagonal()
    scale = np.maximum(variance, _LEAST_VARIANCE * np.median(variance) + 1e-8) ** -0.5
    directions = np.linalg.eigh(covariance * np.outer(scale, scale))[1].T[::-1][:count]
    weights = (directions * scale).astype(HALF)
    limit = np.finfo(HALF).max
    return np.column_stack([weights, (-weights @ mean).clip(-limit, limit)]).astype(HALF)


def _excerpts(utterances: Spool[Utterance], durations: Array) -> list[Utterance]:
    """Evenly spaced among the utterances, where a long one counts as several."""
    n_parts = np.ceil(durations / _LONGEST_EXCERPT).astype(np.int64)
    stops = n_parts.cumsum()
    if not stops[-1]:
        raise InputError("the audio has no samples", remedy="See what `dhmm check CORPUS` says.")
    count = ceil(stops[-1] * min(_SAMPLE / durations.sum(), 1.0))
    excerpts = []
    for part in np.arange(count) * stops[-1] // count:
        row = int(stops.searchsorted(part, side="right"))
        whole, length = utterances[row], float(durations[row] / n_parts[row])
        start = whole.start + length * int(part - stops[row] + n_parts[row])
        excerpts.append(
            replace(whole, start=start, end=start + length) if n_parts[row] > 1 else whole
        )
    return excerpts


def _scatter(excerpts: list[Utterance], shared: tuple[Encoder, int]) -> _Scatter:
    encoder, sample_rate = shared
    waveforms = [each for excerpt in excerpts for each in _usable(excerpt, sample_rate)]
    counts = [len(each) * SAMPLE_RATE // sample_rate // HOP for each in waveforms]
    pieces = [piece.layers for piece in encoder.outputs(waveforms, counts, sample_rate)]
    shape = len(encoder.layers), encoder.hidden_size
    sums, products = np.zeros(shape), np.zeros((*shape, shape[1]))
    for place, layer in enumerate(encoder.layers if pieces else ()):
        frames = np.concatenate([piece[layer] for piece in pieces], dtype=np.float64)
        sums[place], products[place] = frames.sum(axis=0), frames.T @ frames
    return _Scatter(sum(counts), sums, products)


def _usable(excerpt: Utterance, sample_rate: int) -> list[Array]:
    """Its waveform, or nothing. Faults are reported when the utterance itself is analysed."""
    try:
        waveform = load_audio(excerpt, sample_rate)
    except InputError:
        return []
    return [waveform] if 0 < np.abs(waveform).max(initial=0) < 1e4 else []
