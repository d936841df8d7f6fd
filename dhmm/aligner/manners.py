"""Which of a model's phones are stops and which are vowels, as far as their names tell."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dhmm.aligner.placement import Placement
from dhmm.arrays import Array
from dhmm.graphs.topology import SILENCE, SPOKEN_NOISE
from dhmm.phonetics.alphabets import alphabet_of, sounds_in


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
    """With one more unit, the filler. A user's own symbols may follow the model's ARPAbet."""
    phones = [unit for unit in units if unit not in (SILENCE, SPOKEN_NOISE)]
    manners: dict[str, str] = {}
    for likeliest in (phones, [each for each in phones if not sounds_in(each, "ARPAbet")]):
        alphabet = alphabet_of(likeliest)
        for phone in likeliest:
            if sounds := sounds_in(phone, alphabet):
                manners.setdefault(phone, sounds[0].manner)
    found = np.array([*(manners.get(unit, "") for unit in units), ""])
    return Manners(np.isin(found, ("stop", "affricate")), found == "vowel")
