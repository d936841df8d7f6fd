"""The stretches of an alignment that deserve a look, read back from its tables, worst first.

The tables are gone through once, and only the worst stretches are kept, so a corpus of any size
costs the same memory.
"""

import heapq
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import NamedTuple

from dhmm import locations
from dhmm.aligner.aligned_files import SCORES
from dhmm.aligner.measurements import PHONES, WORDS
from dhmm.aligner.timed import DOUBTFUL, INTERPOLATED, REPLACED, UNCERTAIN, UNTRANSCRIBED
from dhmm.errors import InputError
from dhmm.formats.tables import read_table, unguarded
from dhmm.formats.text import parse_number

_LONGEST = 4.0  # seconds of marks in one stretch
_NEAR = 0.5  # seconds: marks so close are heard together
_MARGIN = 0.6  # seconds that are shown on either side
_LISTED = 100  # flagged and skipped utterances
_MEASURES = ("start", "end", "score", "start_uncertainty", "end_uncertainty")
_ALIGN_AGAIN = "Run `dhmm align` again, and leave its tables as they are."

_Row = tuple[int, dict[str, str]]


class Item(NamedTuple):
    """A row of ``words.csv`` or ``phones.csv``."""

    label: str
    mark: str
    start: float
    end: float
    score: float
    start_uncertainty: float
    end_uncertainty: float

    @property
    def gravity(self) -> float:
        """How much it needs a look: 1 for a word that was not found at all."""
        uncertainty = max(self.start_uncertainty, self.end_uncertainty)
        by_mark: dict[str, float] = {
            INTERPOLATED: 1.0,
            DOUBTFUL: 1 - self.score,
            UNTRANSCRIBED: min(self.end - self.start, _LONGEST),  # A word takes about a second.
            REPLACED: 0.3,
            UNCERTAIN: min(2 * uncertainty, 0.4),
        }
        return by_mark.get(self.mark, 0.0)


@dataclass(frozen=True)
class Stretch:
    """Some ``marked`` items, and all that lies from ``start`` to ``end`` round them."""

    utterance: str
    start: float
    end: float
    marked: Sequence[Item]
    words: Sequence[Item]
    phones: Sequence[Item]
    audio: str = ""
    channel: int | None = None
    problem: str = ""  #: Why its utterance is flagged.


@dataclass
class Findings:
    """``stretches`` and ``problems`` are the first of so many as their counts say."""

    stretches: list[Stretch] = field(default_factory=list)
    n_stretches: int = 0
    n_words: int = 0
    marks: Counter[str] = field(default_factory=Counter)
    problems: list[tuple[str, str]] = field(default_factory=list)  #: Utterances, and what is wrong.
    n_problems: int = 0


def findings_in(folder: str, skip: int, most: int) -> Findings:
    """With the ``most`` worst stretches after the first ``skip``."""
    found, worst = Findings(), list[tuple[float, int, Stretch]]()
    words_file, phones_file = (locations.join(folder, name) for name in (WORDS, PHONES))
    for utterance, word_rows, phone_rows in _by_utterance(words_file, phones_file):
        found.n_words += len(word_rows)
        alone = [row for row in phone_rows if row[1]["mark"] == UNTRANSCRIBED]
        marked = _items([row for row in word_rows if row[1]["mark"]], words_file)
        marked += _items(alone, phones_file)
        found.marks.update(each.mark for each in marked)
        tiers = None
        for group in _grouped(sorted(marked, key=lambda each: each.start)):
            found.n_stretches += 1
            rank = sum(each.gravity for each in group), -found.n_stretches
            if len(worst) < skip + most or rank > worst[0][:2]:
                tiers = tiers or (_items(word_rows, words_file), _items(phone_rows, phones_file))
                keep = heapq.heappush if len(worst) < skip + most else heapq.heappushpop
                keep(worst, (*rank, _stretch(utterance, group, *tiers)))
    found.stretches = [stretch for *_, stretch in sorted(worst, reverse=True)[skip:]]
    _add_scores(found, locations.join(folder, SCORES))
    return found


def _rows(file: str, names: Sequence[str], **renamed: str) -> Iterator[_Row]:
    columns = {name: [name] for name in names} | {name: [old] for name, old in renamed.items()}
    return read_table(file, columns, required=list(columns))


def _by_utterance(words: str, phones: str) -> Iterator[tuple[str, list[_Row], list[_Row]]]:
    """An utterance of phone labels may have no words."""
    names = ("utterance", "mark", *_MEASURES)
    word_groups, phone_groups = (
        groupby(_rows(file, names, label=label), lambda row: row[1]["utterance"])
        for file, label in ((words, "word"), (phones, "phone"))
    )
    waiting = next(word_groups, None)
    for utterance, phone_rows in phone_groups:
        word_rows = []
        if waiting and waiting[0] == utterance:
            word_rows = list(waiting[1])
            waiting = next(word_groups, None)
        yield unguarded(utterance), word_rows, list(phone_rows)
    if waiting:
        cause = f"the rows of {waiting[0][:40]!r} are not in the order of {PHONES}"
        raise InputError(cause, file=words, line=next(waiting[1])[0], remedy=_ALIGN_AGAIN)


def _items(rows: Sequence[_Row], file: str) -> list[Item]:
    """The filler has no score."""
    return [
        Item(
            unguarded(row["label"]),
            row["mark"],
            *(parse_number(row[name] or "0", name, file=file, line=line) for name in _MEASURES),
        )
        for line, row in rows
    ]


def _grouped(marked: Sequence[Item]) -> Iterator[list[Item]]:
    group: list[Item] = []
    for each in marked:
        if group and (each.start - group[-1].end > _NEAR or each.end - group[0].start > _LONGEST):
            yield group
            group = []
        group.append(each)
    if group:
        yield group


def _stretch(
    utterance: str, marked: Sequence[Item], words: Sequence[Item], phones: Sequence[Item]
) -> Stretch:
    """Of one long mark, such as that of music, only the beginning is shown."""
    start = max(marked[0].start - _MARGIN, 0.0)
    end = min(marked[-1].end, marked[0].start + _LONGEST) + _MARGIN
    words, phones = (
        [i for i in tier if i.end > start and i.start < end] for tier in (words, phones)
    )
    return Stretch(utterance, start, end, marked, words, phones)


def _add_scores(found: Findings, file: str) -> None:
    """The utterances that have problems, and where the stretches' audio is."""
    wanted: dict[str, _Row | None] = dict.fromkeys(each.utterance for each in found.stretches)
    for line, row in _rows(file, ("utterance", "problem", "audio", "channel")):
        utterance = unguarded(row["utterance"])
        if utterance in wanted:
            wanted[utterance] = line, row
        found.n_problems += bool(row["problem"])
        if row["problem"] and len(found.problems) < _LISTED:
            found.problems.append((utterance, row["problem"]))
    for place, stretch in enumerate(found.stretches):
        if (own := wanted[stretch.utterance]) is None:
            cause = f"there is no row for {stretch.utterance[:40]!r}"
            raise InputError(cause, file=file, remedy=_ALIGN_AGAIN)
        line, row = own
        channel = row["channel"] and parse_number(row["channel"], "channel", file=file, line=line)
        found.stretches[place] = replace(
            stretch,
            audio=unguarded(row["audio"]),
            channel=None if channel == "" else int(channel),
            problem=row["problem"],
        )
