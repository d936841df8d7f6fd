"""Recognise the layout of a corpus and read its utterances."""

import posixpath
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from dhmm.corpus.layouts import LAYOUTS
from dhmm.corpus.listed import Listed, gather
from dhmm.corpus.source import Found, Guess, Source, stem
from dhmm.corpus.utterance import Utterance
from dhmm.errors import InputError, Skipped
from dhmm.locations import Location
from dhmm.spooling.shards import Workers

#: The name of one tier, or of several.
Tiers: TypeAlias = str | Sequence[str] | None

_WARNINGS_SHOWN = 3
_LAYOUTS = (
    "Name a folder of audio, an audio file, a Kaldi data directory, a Sphinx .fileids list, "
    "a CSV, TSV, JSON or lhotse manifest, a CTM, an MLF, or a list of HTK or Kaldi features."
)


@dataclass(frozen=True)
class Corpus:
    """The utterances of a corpus, and those that its own files rule out."""

    layout: str
    location: str
    utterances: Sequence[Utterance]  #: On disk, as a rule: go through them, and keep none.
    skipped: tuple[Skipped, ...]
    guesses: tuple[Guess, ...] = ()


def read_corpus(
    location: Location | Source,
    *,
    pattern: str | None = None,
    channel: int | None = None,
    tier: Tiers = None,
    workers: Workers | None = None,
) -> Corpus:
    """Read a corpus in any layout. It has at least one utterance.

    ``pattern`` takes transcripts and speakers from file names. ``channel``, from 0, applies
    wherever the corpus does not choose one. ``tier`` names the tiers that hold speech. Audio is
    opened only to check time labels, and to find which speaker is on which channel.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        corpus = list_corpus(location, pattern=pattern, channel=channel, tier=tier, workers=workers)
    for warning in caught[:_WARNINGS_SHOWN]:  # a corpus may have the same flaw in every file
        more = len(caught) - _WARNINGS_SHOWN if warning is caught[:_WARNINGS_SHOWN][-1] else 0
        message = f"{warning.message}" + (f" (and {more:,} more warnings)" if more > 0 else "")
        warnings.warn(message, warning.category, stacklevel=2)
    if not corpus.utterances:
        cause = f"none of the {len(corpus.skipped):,} utterances is usable"
        lines = [f"{each.utterance}: {each.reason}" for each in corpus.skipped[:3]]
        remedy = "\n".join([*lines, corpus.skipped[0].remedy]).strip()
        raise InputError(cause, file=corpus.location, remedy=remedy)
    return corpus


def list_corpus(
    location: Location | Source,
    *,
    pattern: str | None = None,
    channel: int | None = None,
    tier: Tiers = None,
    workers: Workers | None = None,
) -> Corpus:
    """As ``read_corpus``, but with every warning, and even if all its utterances are skipped."""
    if channel is not None and channel < 0:
        raise InputError(f"there is no channel {channel}", remedy="The first channel is 0.")
    source = location if isinstance(location, Source) else Source(location, pattern=pattern)
    source.workers = workers or source.workers
    source.channel, source.tiers = channel, tier_names(tier)
    layout, found = _recognise(source)
    utterances, skipped = gather(found, channel)
    if utterances and (absent := [name for name in source.tiers if name not in source.tiers_found]):
        cause, remedy = f"no file has the tier {absent[0]!r}", "Correct --tier, or leave it out."
        raise InputError(cause, file=source.location, remedy=remedy)
    if not utterances and not skipped:
        raise InputError("it lists no utterances", file=source.location, remedy=_LAYOUTS)
    return Corpus(layout, source.location, utterances, skipped, tuple(sorted(source.guesses)))


def tier_names(tier: Tiers) -> tuple[str, ...]:
    """The names that the argument ``tier`` gives."""
    return (tier,) if isinstance(tier, str) else tuple(tier or ())


def require_transcripts(corpus: Corpus) -> None:
    """Refuse a corpus with no words or phones at all, before any of its audio is analysed."""
    if any(each.words or each.phones for each in corpus.utterances):
        return
    name = posixpath.basename(corpus.utterances[0].audio)
    remedy = (
        f"Put the words of {name} in {stem(name)}.txt beside it, and so on, or list them in a "
        "CSV with the columns audio and text.\nIf the words are in the names, say where, as in "
        "--pattern '{text}_{speaker}_{take}.wav'"
    )
    cause = f"no utterance has a transcript (the layout is: {corpus.layout})"
    raise InputError(cause, file=corpus.location, remedy=remedy)


def _recognise(source: Source) -> tuple[str, Iterable[Found | Listed]]:
    for read in LAYOUTS:
        if recognised := read(source):
            return recognised
    cause = "there is no audio in this folder" if source.is_folder else "this is not a corpus"
    raise InputError(cause, file=source.location, remedy=_LAYOUTS)
