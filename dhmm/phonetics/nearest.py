"""The phone of one inventory that is nearest to each of another."""

from collections.abc import Iterable, Sequence

from dhmm.phonetics.alphabets import Alphabet, sounds_in, variants_in
from dhmm.phonetics.articulation import distance


def nearest_phones(
    phones: Iterable[str], alphabet: Alphabet | None, units: Sequence[str], theirs: Alphabet | None
) -> dict[str, str]:
    """The nearest of ``units``, which are in the alphabet ``theirs``, for each phone that is known.

    A mark of stress or tone has the empty string.

    >>> nearest_phones(["q", "ɲ", "˥", "?!"], "IPA", ["AA1", "K", "N", "T"], "ARPAbet")
    {'q': 'K', 'ɲ': 'N', '˥': ''}
    """
    # Of vowels that differ only in stress, the stressed one is the clearest.
    ranked = sorted(units, key=lambda unit: not unit.endswith("1"))
    known = [(unit, sounds) for unit in ranked for sounds in variants_in(unit, theirs)]
    known.sort(key=lambda pair: pair[1] != sounds_in(pair[0], theirs))  # Variants lose a tie.
    found = {}
    for phone in phones if known else ():
        if sounds := sounds_in(phone, alphabet):
            distances = [distance(sounds, own) for _, own in known]
            found[phone] = known[distances.index(min(distances))][0]
        elif sounds is not None:
            found[phone] = ""
    return found
