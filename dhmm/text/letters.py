"""The units of a model that has no lexicon: each letter together with its marks."""

import re
import unicodedata
from collections.abc import Container, Iterable
from functools import lru_cache

from dhmm.errors import InputError
from dhmm.text.characters import fold, is_combining, is_punctuation

_TIES = "\u035c\u0361"
_STRESS = "ˈˌ"
_EJECTIVE = "ʼ"
_LETTERS_OF_THEIR_OWN = "ʻʽʾʿ"  # Unicode calls them modifiers, but they are consonants.
# Written on a consonant, but a sound of its own.
_VOWEL_SIGN = re.compile(
    "VOWEL|SARA|MAI HAN-AKAT|MAI KAN|FATHA|DAMMA|KASRA|SHEVA|HATAF|HIRIQ|TSERE|SEGOL|PATAH|QAMATS"
    "|HOLAM|QUBUTS"
)
_MODIFIER = re.compile("MODIFIER LETTER|SUPERSCRIPT LATIN|PROLONGED SOUND")


def letters_of(word: str, language: str = "", named: str = "") -> tuple[str, ...]:
    """A word's units. Hangul syllables fall into their letters.

    Marks that are ``named`` are letters; other punctuation, stress and tone numbers are dropped.

    >>> letters_of("T͡saːkʷ'"), letters_of("ka'", named="'")
    (('t͡s', 'aː', 'kʷ'), ('k', 'a', "'"))
    """
    units: list[str] = []
    waiting = ""  # a modifier that begins a word, as in "ⁿd"
    for character in _characters(word, language, named):
        role = "letter" if character in named else _role(character)
        if role == "modifier" and not units:
            waiting += character
        elif units and (role in ("modifier", "accent") or (role and units[-1][-1] in _TIES)):
            units[-1] += character
        elif role == "letter":
            units.append(waiting.replace(_EJECTIVE, "") + character)
            waiting = ""
    return tuple(units)


def letters_among(word: str, units: Container[str], language: str = "") -> tuple[str, ...]:
    """A word in a trained model's units; none if it has a letter that the model lacks.

    A letter whose marks the model has not seen on it falls apart, and unknown marks are dropped.
    """
    said: list[str] = []
    for letter in letters_of(word, language, named_among(c for c in fold(word) if c in units)):
        if letter in units:
            said.append(letter)
        elif all(part in units for part in letter if _role(part) == "letter"):
            said += [part for part in letter if part in units]
        else:
            return ()
    return tuple(said)


def named_among(units: Iterable[str]) -> str:
    """The marks that were named as letters, as a model's units show."""
    return "".join(unit for unit in units if len(unit) == 1 and not _role(unit))


def named_marks(text: str) -> str:
    """The marks of the option ``--letters``, each once."""
    marks = "".join(dict.fromkeys(fold("".join(text.split()))))
    if plain := [mark for mark in marks if _role(mark) == "letter"]:
        remedy = 'Name only the marks that would be dropped, as in --letters "\':"'
        raise InputError(f"{plain[0]!r} is a letter already", remedy=remedy)
    return marks


def dropped_marks(spelling: str, named: str = "") -> set[str]:
    """The characters of a word that no unit holds."""
    return {c for c in _characters(spelling, "", named) if c not in named and not _role(c)}


def _characters(word: str, language: str, named: str) -> str:
    # Folding would make an apostrophe of the mark of an ejective.
    parts = [word] if "'" in named else word.split(_EJECTIVE)
    text = _EJECTIVE.join(fold(part, language) for part in parts)
    return "".join(unicodedata.normalize("NFD", c) if "가" <= c <= "힣" else c for c in text)


@lru_cache(maxsize=4096)
def _role(character: str) -> str:
    """``letter``, ``accent``, ``modifier``, or nothing for what is dropped."""
    name, category = unicodedata.name(character, ""), unicodedata.category(character)
    if character == "˞":  # The hook of an r-coloured vowel is not classed with the letters.
        return "modifier"
    if is_punctuation(character) or character in _STRESS or "TATWEEL" in name:
        return ""
    if is_combining(character):
        return "letter" if _VOWEL_SIGN.search(name) else "accent"
    if category == "Lm" and _MODIFIER.search(name) and character not in _LETTERS_OF_THEIR_OWN:
        return "modifier"
    is_tone_number = category == "No" and "SCRIPT" in name
    return "letter" if category[0] in "LN" and not is_tone_number else ""
