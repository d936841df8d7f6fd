"""What transcribers write beside words: noises, pauses, time stamps and broken-off words.

Nothing here asks a lexicon. The tokeniser does that first, and a word that is listed stays one.
"""

import re
from collections.abc import Iterator, Sequence

from dhmm.text.characters import fold, is_punctuation

#: Marks of silence, which a transcript need not have: a pause is allowed anywhere.
SILENT_KEYS = frozenset(("<s>", "</s>", "<sil>", "[sil]", "[silence]", "<silence>"))

_ALWAYS_NOISE = r"\[[^\[\]]+\]|<[^<>]+>|\{[^{}]+\}|\+\+[^+]+\+\+|\(\([^()]*\)\)|【[^【】]+】"
_BRACKETED = re.compile(rf"{_ALWAYS_NOISE}|(?P<aside>\([^()]+\)|（[^（）]+）|\*[^*]+\*)")
_OPENING = re.compile(r"[\[<{(*【（]")
_LONGEST_NOISE = 12  # tokens
_LONGEST_ASIDE = 4  # words
_PAUSE = re.compile(
    r"[\[(<{]+((long |short )?pause|silence|\d+:\d\d(:\d\d)?([.,]\d+)?)[\])>}]+|\(\d*\.\d\)", re.I
)
# What round brackets hold is usually read aloud, unless it names a sound.
_SOUND = re.compile(
    r"\b(laugh|chuckl|giggl|cough|sigh(s|ing|ed)?\b|sniff|sneez|breath|inhal|exhal|gasp|groan|grunt"
    r"|yawn|sob(s|bing)\b|cries\b|crying\b|scream|whisper|mumbl|clears?\b.*throat|throat|lip.?smack"
    r"|applau|cheer(s|ing)\b|music\b|noises?\b|static\b|beep|ring(s|ing)\b|slams\b|cross.?talk"
    r"|overlap|inaudible|unintelligible|unclear|indistinct|indiscernible|incomprehensible|xxx"
    r"|rires?\b|rit\b|toux\b|tousse|soupir|musique|bruits?\b|lach(t|en)\b|gelächter|hust(et|en)\b"
    r"|seufz|räusper|unverständlich|unv\b|musik\b|geräusch|beifall|gelach|onverstaanbaar|muziek"
    r"|risas?\b|ríe|tos\b|tose\b|suspir|aplauso|música|ruido|ininteligible|risos?\b|inaudível"
    r"|risat|ride\b|tosse\b|sospir|musica\b|skratt|latter\b|nauru|śmiech|smích|gülü[şy]|güler\b"
    r"|смех|сме[её]тся|смеются|каш[ел]|вздох|вздыха|неразборчиво|нрзб|музыка|аплодисменты|шум\b"
    r"|сміх|ضحك|يضحك|צחוק|हँसी|웃음|박수)|笑|咳|掌声|掌聲|拍手|音乐|音樂|音楽"
)
_SENTENCE_END = re.compile(r"[.!?…。！？؟।॥።։][\"'”’»)\]」』]*$")
_SENTENCE_BREAK = re.compile(
    r"(?:[.!?…؟।॥።։]++[\"'”’)\]]*+(?: ?»)?+ |[。！？]++[”’」』）]*+ ?+)(?=.)"
)
_ABBREVIATION = re.compile(r"\b(Mrs?|Ms|Dr|Prof|St|Sr|Sra|Mme|Hr|Fr|vs|[^\W\dI])\.$")
_FRAGMENT = re.compile(r"[^\W\d_][\u0300-\u036f\])]*[-\u2010\u2011](?![-\u2010\u2011])(?=\W*$)")
# Before these, a hyphen holds the place of an ending that comes later: "pre- and post-war".
_CONJUNCTIONS = frozenset(
    ("and", "or", "und", "oder", "bzw.", "en", "och", "og", "eller", "ja", "tai", "és", "и", "или")
)
_AMOUNT = re.compile(r"\W*[$£€¥₹]\d[\d.,]* (thousand|million|billion|trillion)\W*", re.I)
_SPACED_THOUSANDS = re.compile(r"\W*[1-9]\d{0,2}( \d{3})+([.,]\d+)?\W*")
_LONGEST_NUMBER = 4  # tokens


def is_noise(token: str) -> bool:
    """Whether this is an annotation such as ``[door]``, ``++UM++``, ``((?))`` or ``(laughs)``."""
    return noise_in(token) is not None


def noise_in(token: str, before: str = "") -> str | None:
    """The noise that a token is, less the punctuation round it.

    ``before`` is the token before it: a few small words in round brackets after the end of a
    sentence describe a sound too.
    """
    match = _whole_match(token)
    if match is None:
        return None
    is_remark = bool(match["aside"] and _SENTENCE_END.search(before) and _is_remark(match[0]))
    return match[0] if is_remark or _is_noise(match) else None


def noises_within(token: str) -> Iterator[tuple[int, int]]:
    """The spans of the noises in a token such as ``yes[laughs]no``."""
    return (match.span() for match in _BRACKETED.finditer(token) if _is_noise(match))


def is_pause_mark(token: str) -> bool:
    """Whether this marks a pause or a time, as ``[silence]``, ``(0.4)`` and ``[00:12:03]`` do."""
    match = _whole_match(token)
    return match is not None and (fold(match[0]) in SILENT_KEYS or bool(_PAUSE.fullmatch(match[0])))


def fragment_end(token: str) -> int | None:
    """Where the hyphen of a broken-off word such as ``th-`` ends."""
    match = _FRAGMENT.search(token)
    return match.end() if match else None


def sentence_starts(text: str) -> Iterator[int]:
    """Where each later sentence begins: not after a title or an initial, nor in lower case."""
    for match in _SENTENCE_BREAK.finditer(text):
        is_abbreviation = _ABBREVIATION.search(text[max(match.start() - 8, 0) : match.start() + 1])
        if not is_abbreviation and not text[match.end()].islower():
            yield match.end()


def is_suspended(first: str, second: str) -> bool:
    """Whether the hyphen of ``first`` awaits an ending, and does not break a word off."""
    return first.endswith("-") and second.lower() in _CONJUNCTIONS


def phrases(tokens: Sequence[str]) -> Iterator[str]:
    """The tokens, with those that must be read together joined by spaces.

    A store counts these, so that what a corpus needs of a lexicon is known without its text.

    >>> list(phrases("a [door slams] $5 million pre- and post-war".split()))
    ['a', '[door slams]', '$5 million', 'pre- and', 'post-war']
    """
    position = 0
    while position < len(tokens):
        token = tokens[position]
        length = 1 if token.isalpha() else _phrase_length(tokens, position)
        yield token if length == 1 else " ".join(tokens[position : position + length])
        position += length


def _phrase_length(tokens: Sequence[str], position: int) -> int:
    ahead = tokens[position : position + _LONGEST_NOISE]
    if _OPENING.search(ahead[0]):
        for length in range(1, len(ahead) + 1):
            if _whole_match(" ".join(ahead[:length])):
                return length
    if ahead[0][-1:].isdigit():
        for length in range(min(len(ahead), _LONGEST_NUMBER), 1, -1):
            text = " ".join(ahead[:length])
            if _AMOUNT.fullmatch(text) or _SPACED_THOUSANDS.fullmatch(text):
                return length
    return 2 if len(ahead) > 1 and is_suspended(*ahead[:2]) else 1


def _whole_match(token: str) -> re.Match[str] | None:
    """The brackets that hold all of a token but for punctuation."""
    match = _BRACKETED.search(token)
    if match and match["aside"] and (inner := _BRACKETED.search(token, match.start() + 1)):
        match = inner if _is_all_of(inner, token) else match  # as in "([cough])"
    return match if match and _is_all_of(match, token) else None


def _is_all_of(match: re.Match[str], token: str) -> bool:
    return all(map(is_punctuation, token[: match.start()] + token[match.end() :]))


def _is_noise(match: re.Match[str]) -> bool:
    if not match["aside"]:
        return True
    return len(match[0].split()) <= _LONGEST_ASIDE and bool(_SOUND.search(fold(match[0])))


def _is_remark(aside: str) -> bool:
    is_short = len(aside.split()) <= _LONGEST_ASIDE
    return is_short and aside[0] == "(" and aside[1].islower() and aside[-2].isalpha()
