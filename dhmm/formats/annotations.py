"""What a transcript holds beside words: punctuation, and noises such as ``[door slams]``."""

import re
import unicodedata
from collections.abc import Iterator, Sequence

_SPOKEN_SIGNS = frozenset("&%#@§‰")  # Unicode calls them punctuation, but they are read aloud.
_SILENT_SIGNS = frozenset("`´^|~<>♪♫\u00ad\u200b\u200e\u200f\u2060\ufeff")
_CLOSING = {"[": "]", "<": ">", "{": "}"}
NOISE = re.compile(r"\[[^\[\]]+\]|<[^<>]+>|\{[^{}]+\}|\+\+[^+]+\+\+|\(\(\s*\)\)")
_LONGEST_NOISE = 6  # tokens


def is_noise(token: str) -> bool:
    """Whether this is an annotation such as ``[laughs]``, ``<unk>``, ``{cough}`` or ``++UM++``.

    Round brackets do not make one: what they hold is usually read aloud.
    """
    return noise_in(token) is not None


def join_noises(tokens: Sequence[str]) -> Iterator[str]:
    """The tokens, with ``[door`` and ``slams]`` joined as ``[door slams]``."""
    position = 0
    while position < len(tokens):
        length = 1
        if tokens[position][:1] in _CLOSING:
            spans = range(1, _LONGEST_NOISE + 1)
            length = next(
                (n for n in spans if is_noise(" ".join(tokens[position : position + n]))), 1
            )
        yield " ".join(tokens[position : position + length])
        position += length


def is_punctuation(character: str) -> bool:
    """Whether a character is a mark that is not read aloud."""
    if character in _SILENT_SIGNS:
        return True
    return unicodedata.category(character)[0] == "P" and character not in _SPOKEN_SIGNS


def noise_in(token: str) -> str | None:
    """The noise that a token is, less the punctuation round it."""
    match = NOISE.search(token)
    if match and all(map(is_punctuation, token[: match.start()] + token[match.end() :])):
        return match.group()
    return None
