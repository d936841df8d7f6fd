"""How far a word can be trusted, judged by its rivals in the lattice."""

import numpy as np

from dhmm.arrays import Array, offsets_of, owners_of
from dhmm.graphs.lexicon import Lexicon
from dhmm.models.calibration import Calibration
from dhmm.recognition.lattices import NO_WORD, Weights, WordLattice
from dhmm.search.beam import acoustic_scale

_CLEAR_LEAD = 8.0  # scaled nats: a lattice holds no rival that trails by more


def confidences_of(
    lattice: WordLattice,
    path: Array,
    weights: Weights,
    lexicon: Lexicon,
    calibration: Calibration | None,
) -> Array:
    """For each word of the path: its calibrated confidence, or else its posterior."""
    if calibration is None:
        return _posteriors(lattice, path, weights)
    return calibration.confidences(evidence_of(lattice, path, weights, lexicon))


def evidence_of(lattice: WordLattice, path: Array, weights: Weights, lexicon: Lexicon) -> Array:
    """[word of the path, cue]. The cues are part of the model's format."""
    own = path[lattice.word[path] != NO_WORD]
    lead, n_heard = _rivalry(lattice, own, weights)
    frames = lattice.frame[lattice.target[own]] - lattice.frame[lattice.source[own]]
    spelling = lexicon.first_pronunciation[lattice.word[own]]
    n_phones = lexicon.first_symbol[spelling + 1] - lexicon.first_symbol[spelling]
    fit, language = lattice.acoustic[own] / frames, lattice.language[own]
    cues = (
        _posteriors(lattice, path, weights),
        lead,
        _of_neighbours(lead),  # Errors come in runs.
        np.log(n_heard),
        language,
        _of_neighbours(language),
        np.log(frames / n_phones),  # An inserted word is often squeezed in.
        np.minimum(fit - np.median(fit), 0.0) if len(own) else fit,  # It sounds worse than most.
    )
    return np.column_stack(cues)


def _rivalry(lattice: WordLattice, own: Array, weights: Weights) -> tuple[Array, Array]:
    """At the middle of each of these links: its word's lead over the next best, in scaled nats;
    and how many words are heard there, a pause included."""
    place, link = _covering(lattice, own)
    trailing = acoustic_scale(weights.lm_weight) * lattice.shortfalls(weights)[link]
    is_rival = lattice.word[link] != lattice.word[own][place]
    best = np.full((2, len(own)), _CLEAR_LEAD)  # With the word, and with a rival.
    np.minimum.at(best, (is_rival.astype(np.intp), place), trailing)
    heard = np.unique(place << 32 | lattice.word[link] + 1)
    return best[1] - best[0], np.bincount(heard >> 32, minlength=len(own))


def _of_neighbours(values: Array) -> Array:
    """The mean of the values on either side. At an end, a word stands in for its neighbour."""
    padded = np.concatenate([values[:1], values, values[-1:]])
    return (padded[:-2] + padded[2:]) / 2


def _posteriors(lattice: WordLattice, path: Array, weights: Weights) -> Array:
    """The share of all paths that have the same word at the middle of each on the path."""
    word = lattice.word
    own = path[word[path] != NO_WORD]
    place, link = _covering(lattice, own)
    shares = lattice.posteriors(weights, acoustic_scale(weights.lm_weight))[link]
    return np.minimum(np.bincount(place, shares * (word[link] == word[own][place]), len(own)), 1.0)


def _covering(lattice: WordLattice, own: Array) -> tuple[Array, Array]:
    """Pairs of a place in ``own``, and a link that covers the middle frame of that one."""
    start, stop = lattice.frame[lattice.source], lattice.frame[lattice.target]
    middles = (start[own] + stop[own]) // 2
    first, last = middles.searchsorted(start), middles.searchsorted(stop)
    offsets = offsets_of(last - first)
    link = owners_of(offsets)
    return first[link] + np.arange(len(link)) - offsets[link], link
