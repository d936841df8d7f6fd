"""Boundaries finer than a frame: posterior means, along the path that was found.

A model sees each frame with its neighbours, so it is vague about where a sound ends. Two sharper
witnesses come from the base frames: a boundary is likelier where the spectrum changes fast, and a
frame is likelier to belong to the phone whose own mean, in this very recording, it is nearer.
Where the sound says little, the phones' usual lengths decide.
"""

from typing import NamedTuple

import numpy as np

from dhmm.aligner.manners import manners_of
from dhmm.aligner.phone_lengths import PhoneLengths
from dhmm.aligner.placement import Placement, with_filler_scores
from dhmm.aligner.spectral_change import log_change, smear
from dhmm.aligner.tempering import hears_encoder
from dhmm.arrays import Array, offsets_of, owners_of
from dhmm.graphs.topology import EXIT, Topology
from dhmm.kernels.search.chains import Starts, posterior_starts
from dhmm.models.boundary_model import BoundaryModel, BoundaryNetwork
from dhmm.models.model import Model
from dhmm.search.best_paths import Spans
from dhmm.search.scores import mixture_scores
from dhmm.store.batch import Batch

_REACH = 10  # states either side of the path
_ALONE_WEIGHT = 0.1  # of the model's log-likelihoods
_SHARED_WEIGHTS = 0.05, 0.05  # of the same, and of its monophones'
_ENCODER_WEIGHTS = 0.025, 0.075  # the same, where the model hears an encoder
_PAUSE_WEIGHTS = 0.0, 0.12  # the same again, in a pause and in the phones on either side
_NETWORK_WEIGHT = 0.2
_BESIDE_NETWORK = 0.3  # of the mixtures' weights, where there is a network
_CHANGE_WEIGHT, _OWN_WEIGHT, _LENGTH_WEIGHT = 2.5, 0.25, 0.5
_FREEDOM = 8.0  # of the Student's t round a phone's own mean
_SHORTEST_PAUSE = 0.1  # seconds


class Boundaries(NamedTuple):
    """For each visit, in frames from its utterance's start, with a fraction."""

    starts: Array
    #: The posterior before the phones' own means are weighed, which confirm even a mistake.
    #: ``uncertainty.py`` takes it.
    heard: Starts


class _Chains(NamedTuple):
    """A slot for each state of the path's phones, even one that the path skipped."""

    offsets: Array  #: [utterance + 1]
    contexts: Array  #: [slot], as ``Alignment.contexts`` has them
    steps: Array  #: [slot, 3]
    opens: Array  #: [slot]: whether a phone begins here
    slot: Array  #: [visit]


def boundary_frames(model: Model, placement: Placement, base: Batch) -> Boundaries:
    """Where each visit to a state starts."""
    # An encoder's frames are smeared: it has chosen the path, and the spectrum places the edges.
    alignment, analysis = placement.alignment, model.front_end.spectral.analysis
    base = base.leading(analysis.width)
    if not len(alignment.states.item):
        return Boundaries(np.zeros(0), Starts(np.zeros(0), np.zeros(0)))
    chains = _chains(placement)
    first = chains.slot[_row_of_frames(alignment.states.start, len(base.frames))] - _REACH
    band = (first[:, None] + np.arange(2 * _REACH + 1)).astype(np.int32)
    scores, network = _scores(model, placement, base, chains.contexts, band), _network_of(model)
    if network is not None:
        output = np.append(network.output, network.NONE)[chains.contexts[:, 0]]  # and the filler's
        judged = network.band(base, output.take(band, mode="clip"))
        scores = _BESIDE_NETWORK * scores + _NETWORK_WEIGHT * judged
    opens, owner = chains.opens.take(band, mode="clip"), owners_of(chains.offsets)
    phone = np.cumsum(chains.opens, dtype=np.int32) - 1
    lengths = PhoneLengths.of(model, placement)
    steps = lengths.paced(chains.steps, phone)

    def starts_under(scores: Array, bonus: Array) -> Starts:
        own = posterior_starts(scores, first, base.offsets, chains.offsets, steps, bonus * opens)
        return own._replace(mean=own.mean + base.offsets[owner])

    # Neither a stop nor a whole word is a steady sound, but each of its states is.
    steady = chains.opens | ((model.lexicon.kind == "words") & (chains.contexts[:, -1] > 0))
    steady |= manners_of(placement).is_stop[placement.model.topology.unit_of[chains.contexts[:, 0]]]
    sound_of = (np.cumsum(steady, dtype=np.int32) - 1).take(band, mode="clip")
    bonus = _CHANGE_WEIGHT * log_change(analysis, base)[:, None]
    starts, spreads = starts_under(scores, bonus)
    heard = Starts((starts - base.offsets[owner])[chains.slot], spreads[chains.slot])
    nearness = _nearness(base, starts[steady], alignment.state >= 0, sound_of)
    usual = lengths.start_scores(starts[chains.opens], phone.take(band, mode="clip"))
    starts = starts_under(scores + _OWN_WEIGHT * nearness, bonus + _LENGTH_WEIGHT * usual).mean
    if network is None:  # It was taught boundaries that had been moved already.
        starts = starts + smear(analysis, base, starts) * (starts > base.offsets[owner])
    starts = np.maximum.accumulate(starts)
    return Boundaries((starts - base.offsets[owner])[chains.slot], heard)


def without_brief_pauses(placement: Placement, starts: Array) -> Array:
    """A brief pause is part of a word: a stop's closure, or the catch with which a vowel begins.

    Between two stops, or where nothing is known of the phones, the two words share it.
    """
    visits, phones = placement.alignment.states, placement.alignment.phones
    inner = np.flatnonzero(phones.item == 0)
    inner = np.setdiff1d(inner, [phones.offsets[:-1], phones.offsets[1:] - 1])
    first, after = (visits.start.searchsorted(phones.start[inner + step]) for step in (0, 1))
    lengths = starts[after] - starts[first]
    is_stop, is_vowel = manners_of(placement)
    left, right = phones.item[inner - 1], phones.item[inner + 1]
    left_share = np.select(
        [is_stop[left] & is_stop[right], is_stop[left], is_stop[right] | is_vowel[right]],
        [0.5, 1.0, 0.0],
        default=0.5,
    )
    closed = starts.copy()
    for pause in np.flatnonzero(lengths * placement.model.front_end.frame_shift < _SHORTEST_PAUSE):
        low, high = first[pause], after[pause]
        closed[low : high + 1] = starts[low] + left_share[pause] * lengths[pause]
    return closed


def _chains(placement: Placement) -> _Chains:
    """A unit that is not plainly left to right has a slot for each visit instead."""
    alignment, topology = placement.alignment, placement.model.topology
    visits, phones, (steps, plain) = alignment.states, alignment.phones, _steps(topology)
    first_visit = np.append(visits.start.searchsorted(phones.start), len(visits.item))
    phone, plain = owners_of(first_visit), plain[phones.item]
    first_state = topology.first_state[phones.item]
    sizes = np.where(plain, np.diff(topology.first_state)[phones.item], np.diff(first_visit))
    first_slot = offsets_of(sizes)
    slot = first_slot[phone] + np.where(
        plain[phone], visits.item - first_state[phone], np.arange(len(phone)) - first_visit[phone]
    )
    owner = owners_of(first_slot)
    place = np.arange(len(owner)) - first_slot[owner]
    contexts = alignment.contexts(topology.unit_of)[first_visit[owner]]
    contexts[:, 0] = first_state[owner] + place
    contexts[slot, 0] = visits.item
    return _Chains(first_slot[phones.offsets], contexts, steps[contexts[:, 0]], place == 0, slot)


def _steps(topology: Topology) -> tuple[Array, Array]:
    """Each state's chances of moving on by 0, 1 and 2; and whether those are all of each unit's."""
    source, unit, first = topology.source, topology.unit_of, topology.first_state
    leaving = topology.target == EXIT
    step = np.where(leaving, first[unit[source] + 1], topology.target) - source
    odd = (step < 0) | (step > np.where(leaving, 1, 2))
    plain = (np.bincount(unit[source], odd) == 0) & (topology.entry[first[:-1]] == 1)
    steps = np.zeros((topology.n_states, 3))
    column = np.where(plain[unit[source]], step, step != 0)
    np.add.at(steps, (source, column), topology.probability)
    steps[~plain[unit], 1] = 1.0
    return steps, plain


def _scores(model: Model, placement: Placement, base: Batch, contexts: Array, band: Array) -> Array:
    """The flattened log-likelihoods of the band.

    A triphone next to a pause learns the pause's first or last frames, so it has no say there.
    """
    emission = placement.model.tying.emissions_of(contexts).astype(np.int32)
    scores = placement.scores.band(emission.take(band, mode="clip"))
    kept = model.part(BoundaryModel)
    if kept is None or kept.shape != model.topology.shape_digest:
        return _ALONE_WEIGHT * scores
    frames = kept.front_end.finish(base.frames, base.offsets, base.speakers)
    emission = np.append(kept.emission, kept.emissions.n_emissions)[contexts[:, 0]].astype(np.int32)
    monophones = mixture_scores(kept.emissions, frames, base.offsets)
    others = with_filler_scores(monophones).band(emission.take(band, mode="clip"))
    near = _near_pauses(placement.alignment.phones, len(frames))
    shared = _ENCODER_WEIGHTS if hears_encoder(model) else _SHARED_WEIGHTS
    weights = np.array([shared, _PAUSE_WEIGHTS], np.float32)[near.astype(int)]
    return weights[:, :1] * scores + weights[:, 1:] * others


def _network_of(model: Model) -> BoundaryNetwork | None:
    network = model.part(BoundaryNetwork)
    return network if network and network.shape == model.topology.shape_digest else None


def _near_pauses(phones: Spans, n_frames: int) -> Array:
    """Whether each frame is in a pause, or in a phone that meets one in its own utterance."""
    pause, joined = phones.item == 0, np.diff(owners_of(phones.offsets)) == 0
    near = pause.copy()
    near[1:] |= pause[:-1] & joined
    near[:-1] |= pause[1:] & joined
    return near[_row_of_frames(phones.start, n_frames)]


def _row_of_frames(starts: Array, n_frames: int) -> Array:
    return np.maximum(np.searchsorted(starts, np.arange(n_frames) + 0.5) - 1, 0)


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
