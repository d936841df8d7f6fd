"""Compare what was recognised or aligned with a reference."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TypeAlias

from msgspec.structs import replace

from dhmm.corpus.phone_maps import is_timit, read_phone_map
from dhmm.corpus.time_labels import Level
from dhmm.errors import InputError
from dhmm.locations import Location
from dhmm.scoring.matching import (
    choose_level,
    match,
    phone_classes,
    plain_words,
    transcripts_at,
    vocabulary_of,
)
from dhmm.scoring.summary import Score, Tally
from dhmm.scoring.transcripts import Side, Transcript, Transcripts, read_side

Texts: TypeAlias = Location | Mapping[str, str | Sequence[str]]


def score(
    reference: Texts,
    hypothesis: Texts,
    *,
    level: Level | None = None,
    phone_map: Location | None = None,
    exact: bool = False,
    pattern: str | None = None,
) -> Score:
    """Count word or phone errors and, where both sides have times, errors of timing.

    Either side is a corpus, a folder that ``decode`` or ``align`` wrote, a file (``id word word``,
    ``word word (id)``, CTM, MLF, TextGrid) or a dictionary of texts by utterance. ``level`` is
    found from the hypothesis if it is not given. Words are compared without letter case,
    punctuation and noises, unless ``exact``. Phones are compared by their classes in
    ``phone_map``: ``"timit39"`` (the default for TIMIT's labels), ``"timit48"``, ``"none"`` or a
    file.

    >>> score({"a": "One, two, three."}, {"a": "one two"}).deletions
    1
    """
    if level not in (None, "words", "phones"):
        raise InputError(f"the level is words or phones, not {level!r}")
    truth = read_side(reference, pattern=pattern, with_results=False)
    guess = read_side(hypothesis)
    level = level or ("phones" if phone_map else choose_level(truth, guess))
    said = _at_level(truth, level, reference)
    found, unused = _hypotheses(said, guess, level, hypothesis)
    plain = partial(plain_words, heard=vocabulary_of(found))
    prepare = (lambda transcript: transcript) if exact else plain
    if level == "phones":
        labels = {token for each in said.values() for token in each.tokens}
        phone_map = phone_map or ("timit39" if is_timit(labels) and not exact else None)
        prepare = partial(phone_classes, classes=read_phone_map(phone_map or "none"))
    tally = Tally(level)
    nothing = Transcript((), () if any(each.times for each in found.values()) else None)
    for id, transcript in said.items():
        tally.add(prepare(transcript), prepare(found.get(id, nothing)))
    result = tally.score()
    if not result.total:
        raise InputError(f"there are no {level} to score against", file=_name(reference))
    return replace(
        result,
        phone_map=str(phone_map) if phone_map and level == "phones" else None,
        missing=tuple(id for id in said if id not in found),
        unscored=tuple(dict.fromkeys([*unused, *(each.utterance for each in truth.skipped)])),
    )


def _at_level(side: Side, level: Level, source: Texts) -> Transcripts:
    transcripts = transcripts_at(side, level)
    if transcripts is None:
        remedy = "Give transcripts, or --pattern if they are in the file names."
        if side.levels:
            remedy = f"There are {next(iter(side.levels))}: choose them with --level."
        raise InputError(f"there are no {level} here", file=_name(source), remedy=remedy)
    return transcripts


def _hypotheses(
    said: Transcripts, side: Side, level: Level, source: Texts
) -> tuple[Transcripts, list[str]]:
    """Timed labels where the reference has times too; else the text, which is by utterance."""
    timed = any(each.times for each in said.values())
    given = side.text if side.text is not None and not timed else _at_level(side, level, source)
    found, unused = match(said, given)
    if side.text is not None and given is not side.text:  # A CTM has no line for an empty result.
        found = dict.fromkeys(side.text.keys() & said.keys(), Transcript((), ())) | found
    if not found:
        cause = "it holds no utterance of the reference"
        examples = f"Its ids are like {next(iter(given))!r}" if given else "It is empty"
        remedy = f"{examples}, and the reference's are like {next(iter(said), '')!r}."
        raise InputError(cause, file=_name(source), remedy=remedy)
    return found, unused


def _name(source: Texts) -> Location | None:
    return None if isinstance(source, Mapping) else source
