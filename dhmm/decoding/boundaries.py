"""Boundaries finer than a frame: posterior means, along the path that was found.

A model sees each frame with its neighbours, so it is vague about where a sound ends. Two sharper
witnesses come from the base frames: a boundary is likelier where the spectrum changes fast, and a
frame is likelier to belong to the phone whose own mean, in this very recording, it is nearer.
"""

import numpy as np

from dhmm.arrays import Array, owners_of
from dhmm.decoding.placement import Placement
from dhmm.frontend.analysis import Analysis
from dhmm.frontend.mfcc import Mfcc, cosine_basis
from dhmm.kernels.chains import expected_lengths, score_band
from dhmm.store.batch import Batch

_REACH = 9  # visits either side of the path
_MODEL_WEIGHT, _CHANGE_WEIGHT, _OWN_WEIGHT = 0.06, 2.0, 0.15
_ROUNDS = 2
_FREEDOM = 8.0  # of the Student's t round a phone's own mean
_SMEAR = 0.4  # A window spreads a loud sound so many frames into a quiet one.
_SMEAR_DECIBELS = 15.0


def boundary_frames(placement: Placement, base: Batch) -> Array:
    """Where each visit starts, in frames from its utterance's start, with a fraction."""
    alignment, model = placement.alignment, placement.model
    visits, topology, analysis = alignment.states, model.topology, model.front_end.analysis
    if not len(visits.item):
        return np.zeros(0)
    first = _row_of_frames(visits.start, len(base.frames)) - _REACH
    band = (first[:, None] + np.arange(2 * _REACH + 1)).astype(np.int32)
    emission = alignment.emission[visits.start].astype(np.int32).take(band, mode="clip")
    scores = _MODEL_WEIGHT * score_band(*placement.scorer, emission)
    looping = topology.probability * (topology.source == topology.target)
    self_loop = np.bincount(topology.source, looping)[visits.item]
    opens = np.isin(visits.start, alignment.phones.start)
    near, wide = (_differences(base, reach) * _spectral_weights(analysis, base) for reach in (1, 2))
    change = np.linalg.norm(near, axis=1) + np.linalg.norm(wide, axis=1)
    bonus = _CHANGE_WEIGHT * np.log(change + 0.1)
    owner = owners_of(visits.offsets)

    def starts_under(scores: Array) -> Array:
        lengths = expected_lengths(
            scores, first, base.offsets, visits.offsets, self_loop, opens, bonus
        )
        before = np.cumsum(lengths) - lengths
        return before - before[visits.offsets[owner]] + base.offsets[owner]

    # A whole word is no steady sound, but each of its states is.
    in_word = (model.lexicon.kind == "words") & (topology.unit_of[visits.item] > 0)
    steady, starts = opens | in_word, starts_under(scores)
    sound_of = (np.cumsum(steady, dtype=np.int32) - 1).take(band, mode="clip")
    for _ in range(_ROUNDS):
        nearness = _nearness(base, starts[steady], alignment.state >= 0, sound_of)
        starts = starts_under(scores + _OWN_WEIGHT * nearness)
    if (column := analysis.level_column) is not None:
        rise = _differences(base, 2)[:, column] / analysis.level_per_decibel
        shift = _SMEAR * np.tanh(np.interp(starts, np.arange(len(rise)), rise) / _SMEAR_DECIBELS)
        starts += shift * (visits.start > base.offsets[owner])
    return starts - base.offsets[owner]


def _row_of_frames(starts: Array, n_frames: int) -> Array:
    return np.maximum(np.searchsorted(starts, np.arange(n_frames) + 0.5) - 1, 0)


def _differences(base: Batch, reach: int) -> Array:
    """Across the start of each frame: the mean of so many frames after it, less those before."""
    frame, owner = np.arange(len(base.frames)), owners_of(base.offsets)
    low, high = base.offsets[owner], base.offsets[owner + 1] - 1
    total = np.zeros_like(base.frames)
    for step in range(reach):
        total += base.frames[np.minimum(frame + step, high)]
        total -= base.frames[np.maximum(frame - 1 - step, low)]
    return total / reach


def _spectral_weights(analysis: Analysis, base: Batch) -> Array:
    """What makes the distance between cepstra that between their log spectra."""
    weights = np.ones(base.frames.shape[1], np.float32)
    if isinstance(analysis, Mfcc):
        basis = cosine_basis(analysis.filters, analysis.cepstra, analysis.lifter)
        weights /= np.maximum(np.linalg.norm(basis, axis=0), 1.0)
        weights[0] *= analysis.filters**0.5 if analysis.energy else 1.0
    return weights


def _nearness(base: Batch, starts: Array, aligned: Array, sound_of: Array) -> Array:
    """The log-density of frame ``t`` round the mean of ``sound_of[t, j]``, less a constant.

    The sounds begin at ``starts``. Those of a speaker share one covariance.
    """
    width, own = base.frames.shape[1], _row_of_frames(starts, len(base.frames))
    own, speaker = np.where(aligned, own, len(starts)), base.speakers[owners_of(base.offsets)]
    speaker, n_sounds = np.where(aligned, speaker, -1), len(starts) + 1
    whitened = np.zeros_like(base.frames)
    deviations = base.frames - _means(base.frames, own, n_sounds)[own]
    order = np.argsort(speaker, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(speaker[order])) + 1):
        scatter = (mine := deviations[rows].astype(np.float64)).T @ mine
        scatter += np.diag(np.diag(scatter) * width / len(rows) + 1e-6)
        root = np.linalg.cholesky(np.linalg.inv(scatter / len(rows)))
        whitened[rows] = base.frames[rows] @ root.astype(np.float32)
    means, distances = _means(whitened, own, n_sounds), np.empty(sound_of.shape, np.float32)
    for column, sounds in enumerate(sound_of.T):
        apart = whitened - means.take(sounds, axis=0)
        distances[:, column] = np.einsum("ij,ij->i", apart, apart)
    return -0.5 * (_FREEDOM + width) * np.log1p(distances / _FREEDOM)


def _means(frames: Array, row: Array, n_rows: int) -> Array:
    sums = np.column_stack([np.bincount(row, column, n_rows) for column in frames.T])
    return (sums / np.maximum(np.bincount(row, minlength=n_rows), 1)[:, None]).astype(np.float32)
