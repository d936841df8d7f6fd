"""Which of a model's phones are stops and which are vowels, as far as their names tell."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dhmm.aligner.placement import Placement
from dhmm.arrays import Array
from dhmm.graphs.topology import SILENCE, SPOKEN_NOISE
from dhmm.phonetics.alphabets import sounds_by_phone


class Manners(NamedTuple):
    """For each unit. Affricates count as stops, since they too begin with a closure."""

    is_stop: Array
    is_vowel: Array


def manners_of(placement: Placement) -> Manners:
    """Nothing is known of letters, of whole words, or of a corpus's own labels."""
    units = placement.model.topology.units
    if placement.model.lexicon.kind != "phones":
        return Manners(*np.zeros((2, len(units)), bool))
    return _manners(units[:-1])


@lru_cache(maxsize=8)
def _manners(units: tuple[str, ...]) -> Manners:
    """With one more unit, the filler."""
    sounds = sounds_by_phone([unit for unit in units if unit not in (SILENCE, SPOKEN_NOISE)])
    found = np.array([*(sounds[unit][0].manner if unit in sounds else "" for unit in units), ""])
    return Manners(np.isin(found, ("stop", "affricate")), found == "vowel")
