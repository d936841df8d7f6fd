"""How far each boundary is likely to be from where a phonetician would put it.

The model's own doubt is only part of that, for it is often sure and wrong. When it is wrong, the
boundary has gone some way into one of the two phones that meet there: further if they are long,
and more often where the sound fits badly. So an uncertainty is the sum of three lengths:

- the spread of the boundary's posterior under the model;
- how far the boundary has since been moved from that posterior's mean, by other evidence;
- a share of the *room*, which is the two phones together.
"""

import numpy as np

from dhmm.aligner.placement import Placement
from dhmm.arrays import Array, owners_of
from dhmm.kernels.search.chains import Starts

#: Seconds. A word with a boundary so uncertain is marked.
WORTH_A_LOOK = 0.05
#: Seconds. The time of a word that was not found is at least so uncertain.
LEAST_OF_A_GUESS = 0.25
#: Seconds: between the phones of a word that fits worse than the filler.
OF_A_FORCED_PHONE = 0.04

_OF_SPREAD, _OF_MOVE = 0.75, 1 / 3
_OF_ROOM = 0.07  # where the frames fit no better than the background
_FIT_SCALE = 8.0  # nats a frame, by which that share falls e times
# Nothing in the sound divides a phone from its like, as in "this skirt". Some would give all of it
# to either word.
_MOST_OF_ROOM = 0.5
_NEAR = 0.08  # seconds on either side, over which the fit is taken
_ROOM_IN_A_PAUSE = 0.1  # seconds, however long it is; the same in the filler


def uncertainties(placement: Placement, heard: Starts, starts: Array) -> tuple[Array, Array]:
    """Of each phone's start and of its end, in seconds.

    ``heard`` is the model's posterior for each visit to a state, and ``starts`` is where each was
    put in the end. Both count frames from the start of the utterance.
    """
    alignment, model = placement.alignment, placement.model
    phones, shift = alignment.phones, model.front_end.frame_shift
    owner, row = owners_of(phones.offsets), np.arange(len(phones.item))
    is_first, is_last = row == phones.offsets[owner], row == phones.offsets[owner + 1] - 1
    visit = alignment.states.start.searchsorted(phones.start)
    start = starts[visit]
    length = np.where(is_last, np.diff(alignment.offsets)[owner], np.roll(start, -1)) - start
    is_phone = (phones.item > 0) & (phones.item < len(model.topology.units) - 1)
    room = np.where(is_phone, length, np.minimum(length, _ROOM_IN_A_PAUSE / shift))

    def share_at(frames: Array) -> Array:
        fit = _mean_fit(placement, frames, owner, max(round(_NEAR / shift), 1))
        return np.minimum(_OF_ROOM * np.exp(np.minimum(-fit / _FIT_SCALE, 10)), _MOST_OF_ROOM)

    # A pause that was closed up lies between two phones no longer.
    is_there = (phones.item > 0) | (length > 0)
    before = np.roll(np.maximum.accumulate(np.where(is_there, row, 0)), 1)
    is_repeated = is_phone & (phones.item == phones.item[before]) & ~is_first
    is_repeated &= model.lexicon.kind != "words"  # A whole word is no steady sound.
    share = np.where(is_repeated, _MOST_OF_ROOM, share_at(phones.start))
    frames = share * (room + np.where(is_first, 0, room[before]))
    frames += _OF_SPREAD * heard.spread[visit] + _OF_MOVE * np.abs(start - heard.mean[visit])
    at_end = np.where(is_last, share_at(phones.stop) * room, np.roll(frames, -1))
    return frames * shift, at_end * shift


def _mean_fit(placement: Placement, frames: Array, owner: Array, reach: int) -> Array:
    """Round each of these frames, within its utterance."""
    offsets, before = placement.alignment.offsets, np.cumsum(np.append(0.0, placement.fit))
    first = np.maximum(frames - reach, offsets[owner])
    stop = np.minimum(frames + reach, offsets[owner + 1])
    return (before[stop] - before[first]) / (stop - first)
