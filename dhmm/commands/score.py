"""Compare what was recognised or aligned with a reference."""

import pickle
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

from msgspec.structs import replace

from dhmm.commands.arguments import documented
from dhmm.corpus.phone_maps import is_timit, read_phone_map
from dhmm.corpus.time_labels import Level
from dhmm.engine.opening import open_engine_when_needed
from dhmm.errors import InputError
from dhmm.locations import Location
from dhmm.scoring.matching import (
    Matched,
    choose_level,
    match,
    phone_classes,
    plain_words,
    transcripts_at,
    vocabulary_of,
)
from dhmm.scoring.shelf import Content, Transcript, Transcripts
from dhmm.scoring.summary import Score, Tally
from dhmm.scoring.transcripts import Side, read_side
from dhmm.spooling.shards import Counted, Workers, counted_shards, in_shards, map_shards

Texts: TypeAlias = Location | Mapping[str, str | Sequence[str]]


@documented
def score(
    reference: Texts,
    hypothesis: Texts,
    *,
    level: Level | None = None,
    phone_map: Location | None = None,
    exact: bool = False,
    pattern: str | None = None,
    workers: int | None = None,
    scheduler: Location | None = None,
    client: Any = None,
) -> Score:
    """Count word or phone errors and, where both sides have times, errors of timing.

    Workers are used only for thousands of utterances.

    Parameters
    ----------
    reference, hypothesis : path, URL or dict
        A corpus, a folder that ``decode`` or ``align`` wrote, a file (``id word word``, ``word word
        (id)``, CTM, MLF or TextGrid), or a dictionary of texts by utterance.
    level : {"words", "phones"}, optional
        What to compare. The default is what the hypothesis holds.
    phone_map : {"timit39", "timit48", "none"} or path, optional
        The classes by which phones are compared. The default for TIMIT's labels is ``"timit39"``.
    exact : bool
        Count differences of letter case, punctuation and noises as errors, and choose no phone map.

    Returns
    -------
    Score
        Error counts and rates, in all and for each speaker.

    Examples
    --------
    >>> dhmm.score({"a": "One, two, three."}, {"a": "one two"}).deletions
    1
    """
    if level not in (None, "words", "phones"):
        raise InputError(f"--level must be words or phones, not {level!r}")
    with open_engine_when_needed(workers=workers, scheduler=scheduler, client=client) as engine:
        truth = read_side(reference, pattern=pattern, with_results=False, workers=engine)
        guess = read_side(hypothesis, workers=engine)
        level = level or ("phones" if phone_map else choose_level(truth, guess))
        said = _at_level(truth, level, reference)
        found, is_timed = _hypotheses(said, guess, level, hypothesis)
        prepare = None if exact else partial(plain_words, heard=vocabulary_of(found.labels))
        if level == "phones":
            phone_map = phone_map or (
                "timit39" if is_timit(set(said.labels)) and not exact else None
            )
            prepare = partial(phone_classes, classes=read_phone_map(phone_map or "none"))
        nothing = Transcript((), () if is_timed else None)
        tally, missing = _tally(said, found, _Rules(level, prepare, nothing), engine)
    result = tally.score()
    if not result.total:
        raise InputError(f"there are no {level} to score against", file=_name(reference))
    return replace(
        result,
        phone_map=str(phone_map) if phone_map and level == "phones" else None,
        missing=tuple(missing),
        unscored=tuple(dict.fromkeys([*found.unused, *(each.utterance for each in truth.skipped)])),
    )


class _Rules(NamedTuple):
    level: Level
    prepare: Callable[[Transcript], Transcript] | None
    nothing: Transcript  #: Stands for a missing hypothesis.


def _tally(
    said: Transcripts, found: Matched, rules: _Rules, workers: Workers
) -> tuple[Tally, list[str]]:
    """The sums, and the ids that have no hypothesis."""
    tally, missing = Tally(rules.level), list[str]()

    def paired(rows: list[Any]) -> list[tuple[Content, Content | None]]:
        hypotheses: dict[str, Content] = dict(found.table.rows_of(id for id, _, _ in rows))
        missing.extend(id for id, _, _ in rows if id not in hypotheses)
        return [(content, hypotheses.get(id)) for id, _, content in rows]

    shards = counted_shards(said.table, len(said))
    pairs = Counted(map(paired, shards), len(shards))
    for part in map_shards(workers, _compared, pairs, rules, name="scoring"):
        tally.join(part)
    return tally, missing


def _compared(pairs: list[tuple[Content, Content | None]], rules: _Rules) -> Tally:
    tally = Tally(rules.level)
    for said, found in pairs:
        both = Transcript.of(said), rules.nothing if found is None else Transcript.of(found)
        tally.add(*(map(rules.prepare, both) if rules.prepare else both))
    return tally


def _at_level(side: Side, level: Level, source: Texts) -> Transcripts:
    transcripts = transcripts_at(side, level)
    if transcripts is None:
        remedy = "Give transcripts, or --pattern if they are in the file names."
        if side.levels:
            remedy = f"There are {next(iter(side.levels))}: choose them with --level."
        raise InputError(f"there are no {level} here", file=_name(source), remedy=remedy)
    return transcripts


def _hypotheses(said: Transcripts, side: Side, level: Level, source: Texts) -> tuple[Matched, bool]:
    """Timed labels where the reference has times too; else the text, which is by utterance.

    The second result is whether they have times.
    """
    use_text = side.text is not None and not said.has_times
    given = side.text if use_text else _at_level(side, level, source)
    assert given is not None
    found = match(said, given)
    if side.text is not None and given is not side.text:  # A CTM has no line for an empty result.
        empty = pickle.dumps(Transcript((), ()))
        for ids in in_shards(side.text):
            silent = said.ids_among(ids) - {id for id, _ in found.table.rows_of(ids)}
            found.table.extend((id, empty) for id in silent)
    if not found.table:
        cause = "it holds no utterance of the reference"
        examples = f"Its ids are like {next(iter(given))!r}" if given else "It is empty"
        remedy = f"{examples}, and the reference's are like {next(iter(said), '')!r}."
        raise InputError(cause, file=_name(source), remedy=remedy)
    return found, given.has_times


def _name(source: Texts) -> Location | None:
    return None if isinstance(source, Mapping) else source
