"""A first model from the opening of a long recording, with no word times to start from.

From a flat start, Baum-Welch finds the words in a stretch of audio only if it is told within
about a tenth how many there are. So it is tried at a ladder of speaking rates, with a model too
small to fit anything but the truth, and the likeliest tries are pursued.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from dhmm.arrays import Array
from dhmm.emissions.diagonal import DiagonalMixtures
from dhmm.emissions.family import MixtureStatistics
from dhmm.graphs.graph import Graph, compile_graph
from dhmm.graphs.lexicon import Lexicon
from dhmm.graphs.network import word_strings
from dhmm.graphs.topology import Topology, left_to_right
from dhmm.graphs.tying import Tying
from dhmm.search.scores import mixture_scores
from dhmm.training.expectation import sum_over_paths

#: Pairs: so many of the likeliest tries get so many more passes.
Rounds: TypeAlias = tuple[tuple[int, int], ...]

_RATES = 1.09 ** np.arange(-5, 5)  # as shares of the whole recording's
_SLACK = 0.1  # of the number of words, either way
_ACOUSTIC_SCALE = 0.3
_BEAM = 25.0
_QUIET_SHARE = 0.12
_SPEECH_SHARE = 0.85
_PAUSE = 0.15
_PRIOR_FRAMES = 20.0


@dataclass(frozen=True)
class _Try:
    graph: Graph
    topology: Topology
    emissions: DiagonalMixtures
    log_likelihood: float = -np.inf


def seed(
    frames: Array,
    level: Array,
    words: Sequence[int],
    lexicon: Lexicon,
    share: float,
    rounds: Rounds,
) -> DiagonalMixtures:
    """A Gaussian for each unit, from frames that begin with ``words`` and hold about ``share`` of
    them. ``level`` is each frame's loudness."""
    reached = np.cumsum(unit_counts(words, lexicon))
    start = _quiet_and_loud(frames, level, len(lexicon.units))
    tries = [
        _Try(*_graph(words, reached, rate * share * reached[-1], len(frames), lexicon), start)
        for rate in _RATES
    ]
    for n_tries, n_passes in rounds:
        tries = tries[:n_tries]
        for _ in range(n_passes):
            tries = [_improved(each, frames) for each in tries]
        tries.sort(key=lambda each: -each.log_likelihood)
    return tries[0].emissions


def unit_counts(words: Sequence[int], lexicon: Lexicon) -> Array:
    """The length of each word's first pronunciation."""
    return np.diff(lexicon.first_symbol)[lexicon.first_pronunciation[list(words)]]


def even_topology(units: Sequence[str], frames_a_unit: float) -> Topology:
    """One state for silence, and for the other units as many as suit their mean length."""
    frames = _SPEECH_SHARE * frames_a_unit
    n_states = int(np.clip(frames / 2.5, 1, 12))
    speech = left_to_right(n_states, self_loop=max(1 - n_states / frames, 0.1))
    silence = left_to_right(1, self_loop=0.95)
    return Topology.from_matrices(dict.fromkeys(units, speech) | {units[0]: silence})


def _quiet_and_loud(frames: Array, level: Array, n_units: int) -> DiagonalMixtures:
    """Silence starts as the quietest frames, and every other unit as the rest."""
    quiet = level <= np.quantile(level, _QUIET_SHARE)
    flat = DiagonalMixtures.flat(n_units, frames.mean(0, np.float64), frames.var(0, np.float64))
    if not quiet.all():
        flat.means[0], flat.means[1:] = frames[quiet].mean(0), frames[~quiet].mean(0)
    return flat


def _graph(
    words: Sequence[int], reached: Array, n_phones: float, n_frames: int, lexicon: Lexicon
) -> tuple[Graph, Topology]:
    """The words, ending after about ``n_phones``, in units whose states share one emission."""
    fewest, most = np.searchsorted(reached, n_phones * np.array([1 - _SLACK, 1 + _SLACK]))
    network = word_strings([words[: most + 1]], lexicon)
    network.final[min(fewest, len(words)) :] = 0.0
    network.pause[1:] = _PAUSE
    topology = even_topology(lexicon.units, n_frames / n_phones)
    tying = Tying.of_emissions(topology, topology.unit_of)
    return compile_graph(network, lexicon, topology, tying), topology


def _improved(old: _Try, frames: Array) -> _Try:
    """After a pass of Baum-Welch, with one variance for all and means drawn to that of speech."""
    scores = mixture_scores(old.emissions, frames, np.array([0, len(frames)]))
    found = sum_over_paths(old.graph, old.topology, scores, _BEAM, _ACOUSTIC_SCALE)
    if not len(found.frame):
        return old
    sums = found.statistics(old.emissions, frames).sums
    sums[1:] += _PRIOR_FRAMES * sums[1:].sum(axis=0) / max(sums[1:, -1].sum(), 1.0)
    update = old.emissions.update(MixtureStatistics(sums), variance_smoothing=1e9)
    return replace(old, emissions=update.emissions, log_likelihood=float(found.log_likelihood[0]))
