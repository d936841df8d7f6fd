"""Letter case, punctuation, and the scripts that are written without spaces."""

import unicodedata
from collections.abc import Iterable
from functools import lru_cache

#: Languages that pair ``I`` with ``ı``, and ``İ`` with ``i``.
DOTLESS_LANGUAGES = ("tr", "az")

_INVISIBLE = "\u00ad\u200b\u200e\u200f\u2060\ufeff"
_PLAIN = str.maketrans(
    dict.fromkeys("’‘‛ʼ′´＇", "'")
    | dict.fromkeys("\u2010\u2011", "-")
    | dict.fromkeys(_INVISIBLE, "")
)
_SPOKEN_SIGNS = frozenset("&%#@§‰％٪＆+=×÷±°")  # Not letters, but they are read aloud.
_EMOJI_SELECTOR = "\ufe0f"
_UNSPACED_SCRIPTS = (
    *("CJK", "IDEOGRAPHIC", "HIRAGANA", "KATAKANA", "HALFWIDTH KATAKANA", "THAI", "LAO"),
    *("KHMER", "MYANMAR", "TIBETAN", "JAVANESE", "BALINESE", "TAI THAM", "YI "),
)
_DOTLESS_SHARE = 0.15  # of all kinds of i. Turkish has over a third; a few names have far less.


def fold(word: str, language: str = "") -> str:
    """The key of a word: composed, case-folded, with straight apostrophes and plain hyphens.

    >>> fold("İKİ"), fold("ILIK"), fold("ILIK", "tr")
    ('iki', 'ilik', 'ılık')
    """
    if language in DOTLESS_LANGUAGES:
        word = unicodedata.normalize("NFC", word).replace("I", "ı")
    if word.isascii():
        return word.lower()
    lower = unicodedata.normalize("NFD", word.translate(_PLAIN)).casefold()
    return unicodedata.normalize("NFC", lower.replace("i\u0307", "i"))


def has_dotless_i(words: Iterable[str]) -> bool:
    """Whether these words are in a language that tells ``ı`` from ``i``."""
    text = "".join(words)
    special = text.count("ı") + text.count("İ")
    return special > _DOTLESS_SHARE * (special + text.count("i") + text.count("I"))


@lru_cache(maxsize=4096)
def is_punctuation(character: str) -> bool:
    """Whether a character is a mark or a picture that is not read aloud."""
    if character in _SPOKEN_SIGNS:
        return False
    category = unicodedata.category(character)
    is_sign = category[0] == "P" or category in ("Sm", "Sk", "So", "Cf", "Cc")
    return is_sign or character == _EMOJI_SELECTOR


@lru_cache(maxsize=4096)
def is_unspaced(character: str) -> bool:
    """Whether this is a letter of a script that puts no spaces between its words."""
    is_letter = unicodedata.category(character) in ("Lo", "Lm", "Nl")
    return is_letter and unicodedata.name(character, "").startswith(_UNSPACED_SCRIPTS)


def is_combining(character: str) -> bool:
    """Whether this is written on the letter before it."""
    return unicodedata.category(character)[0] == "M"
