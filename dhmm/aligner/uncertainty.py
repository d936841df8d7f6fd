"""How far each boundary is likely to be from where a phonetician would put it.

The model's own doubt is only part of that, for it is often sure and wrong. When it is wrong, the
boundary has gone some way into one of the two phones that meet there: further if they are long,
and more often where the sound fits badly. So an uncertainty is the sum of three lengths:

- the spread of the boundary's posterior;
- how far it has been moved from the best path, which shows that the evidence disagrees;
- a share of the *room*, which is the two phones together.
"""

import numpy as np

from dhmm.aligner.manners import manners_of
from dhmm.aligner.placement import Placement
from dhmm.arrays import Array, owners_of
from dhmm.graphs.tying import BEGIN, SINGLE
from dhmm.kernels.search.chains import Starts

#: Seconds. A word with a boundary so uncertain is marked.
WORTH_A_LOOK = 0.05
#: Seconds. The time of a word that was not found is at least so uncertain.
LEAST_OF_A_GUESS = 0.25
#: Of the time that the filler took, for the phones of words that were forced into it. They may lie
#: anywhere in it, and the longer it is, the likelier that the text is wrong.
OF_FORCED_WORDS = 0.15

_OF_SPREAD = 0.75  # A mean error is less than a standard deviation.
_OF_MOVE = 0.2
_OF_ROOM = 0.04  # where the frames fit no better than the background
_FIT_SCALE = 12.0  # nats a frame, by which that share falls e times
# Nothing in the sound divides a phone from its like, as in "this skirt". Some would give all of it
# to either word.
_MOST_OF_ROOM = 0.5
_AT_AN_EDGE = 1 / 3  # A phone that reaches the end of the audio may have taken in an echo or noise.
# The share is so many times more for a stop that fades into a pause, perhaps with no release; for
# two stops, which may have one closure; and for a word that begins with a vowel, perhaps with a
# catch in the voice that is either word's.
_FINAL_STOP, _TWO_STOPS, _INITIAL_VOWEL = 4.0, 2.0, 2.0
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

    # A pause that was closed up lies between two phones no longer.
    is_there = (phones.item > 0) | (length > 0)
    before = np.roll(np.maximum.accumulate(np.where(is_there, row, 0)), 1)
    share = _shares(placement, owner, before, is_phone)
    moved = np.abs(phones.start - alignment.offsets[owner] - start)
    inside = _OF_SPREAD * heard.spread[visit] + _OF_MOVE * moved + share * (room + room[before])
    at_edge = _AT_AN_EDGE * room
    return (
        np.where(is_first, at_edge, inside) * shift,
        np.where(is_last, at_edge, np.roll(inside, -1)) * shift,
    )


def _shares(placement: Placement, owner: Array, before: Array, is_phone: Array) -> Array:
    """Of the room round the start of each phone, which follows the one in the row ``before``."""
    alignment, model = placement.alignment, placement.model
    unit, previous = alignment.phones.item, alignment.phones.item[before]
    reach = max(round(_NEAR / model.front_end.frame_shift), 1)
    fit = _mean_fit(placement, alignment.phones.start, owner, reach)
    share = _OF_ROOM * np.exp(-np.maximum(fit / _FIT_SCALE, -10))
    is_stop, is_vowel = manners_of(placement)
    is_initial = np.isin(alignment.position, (BEGIN, SINGLE))
    share[is_stop[previous] & (unit == 0)] *= _FINAL_STOP
    share[is_stop[previous] & is_stop[unit]] *= _TWO_STOPS
    share[is_vowel[unit] & is_initial & (previous > 0)] *= _INITIAL_VOWEL
    if model.lexicon.kind != "words":  # A whole word is no steady sound.
        share[is_phone & (unit == previous)] = _MOST_OF_ROOM
    return np.minimum(share, _MOST_OF_ROOM)


def _mean_fit(placement: Placement, frames: Array, owner: Array, reach: int) -> Array:
    """Round each of these frames, within its utterance."""
    offsets, before = placement.alignment.offsets, np.cumsum(np.append(0.0, placement.fit))
    first = np.maximum(frames - reach, offsets[owner])
    stop = np.minimum(frames + reach, offsets[owner + 1])
    return (before[stop] - before[first]) / (stop - first)
