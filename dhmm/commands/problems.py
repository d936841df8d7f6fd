"""What ``dhmm check`` looks for in a corpus's audio and transcripts.

Workers note what each utterance shows by itself. What shows only beside the others, such as a copy
or an odd pace, the job finds from a few numbers an utterance.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal, Self, TypeAlias

import msgspec
import numpy as np

from dhmm.arrays import Array
from dhmm.corpus.examination import Examined
from dhmm.corpus.utterance import Utterance
from dhmm.formats import limits
from dhmm.spooling.keys import KEY, first_rows
from dhmm.text.conventions import is_noise
from dhmm.text.tokeniser import Tokeniser

Effect: TypeAlias = Literal["error", "skipped", "warning"]

_SHORTEST = 0.025  # seconds: one frame
_PHONE_SECONDS = 0.03  # three states, a frame each
_SILENT_SWING = 2e-4  # six steps of a 16-bit sample
_CLIPPED_SHARE = 0.01
_FASTEST, _SLOWEST = 4.0, 0.2  # times the corpus's usual rate of speech
_LEAST_TO_COMPARE = 5  # utterances
_LEAST_TO_BE_SLOW = 5.0  # seconds: silence around one word is no fault
_FEW_EXAMPLES = 3
_HIGHEST_USUAL_RATE = 16000
_DETAILS_SHARED = 10_000  # Many copies of few files then cost less memory.

#: ``row`` is the utterance's in the corpus. A rate of 0, an empty digest or a NaN is not known.
_MEASURES = np.dtype(
    [
        ("row", np.int64),
        ("duration", np.float64),
        ("sample_rate", np.int32),
        ("digest", KEY),
        ("pace", np.float64),
        ("is_wordy", bool),
    ]
)


class Case(msgspec.Struct, frozen=True):
    """An utterance, a word or a file that has a problem.

    Attributes
    ----------
    name : str
        Which one it is.
    detail : str
        What was found in it.
    """

    name: str
    detail: str = ""


class Problem(msgspec.Struct, frozen=True):
    """One kind of problem in a corpus.

    Attributes
    ----------
    effect : {"error", "skipped", "warning"}
        An error stops a job, ``"skipped"`` leaves utterances out, and a warning costs accuracy.
    summary, remedy : str
        What is wrong, and what to do about it.
    cases : tuple of Case
        Where it was found.
    """

    effect: Effect
    summary: str
    remedy: str
    cases: tuple[Case, ...] = ()


@dataclass
class Findings:
    """What has been noted of some utterances whose audio can be read. ``cases`` are by kind."""

    cases: dict[str, list[Case]] = field(default_factory=lambda: defaultdict(list))
    occurrences: Counter[str] = field(default_factory=Counter)
    first_use: dict[str, tuple[str, str]] = field(default_factory=dict)
    n_phone_labelled: int = 0
    _measures: list[Array] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        heard: Sequence[tuple[int, Utterance, Examined]],
        lengths: Mapping[str, int],
        tokeniser: Tokeniser,
    ) -> Self:
        """``heard`` has rows of the corpus. ``lengths`` has the fewest phones of each known key."""
        self, measures = cls(), []
        for row, utterance, each in heard:
            digest = each.digest[: KEY.itemsize] if self._note_audio(utterance, each) else b""
            pace = self._note_words(utterance, each.duration, lengths, tokeniser)
            is_wordy = len(utterance.words or ()) > 2
            measures.append((row, each.duration, each.sample_rate or 0, digest, pace, is_wordy))
            self.n_phone_labelled += bool(utterance.phones)
        self._measures = [np.array(measures, _MEASURES)]
        return self

    def join(self, later: Self) -> None:
        """Add the findings of the utterances that come next."""
        for kind, cases in later.cases.items():
            self.cases[kind] += cases
        self.occurrences.update(later.occurrences)
        for key, use in later.first_use.items():
            self.first_use.setdefault(key, use)
        self.n_phone_labelled += later.n_phone_labelled
        self._measures += later._measures

    @property
    def measures(self) -> Array:
        """A record for each utterance."""
        if len(self._measures) != 1:
            self._measures = [np.concatenate([np.empty(0, _MEASURES), *self._measures])]
        return self._measures[0]

    def _note_audio(self, utterance: Utterance, each: Examined) -> bool:
        """Whether there is enough sound for a copy of it to matter."""
        name, file, cases = utterance.id, utterance.audio, self.cases
        if each.is_cut_off:
            cases["cut"].append(Case(name, f"{file}: {each.duration:.2f} s are left"))
        if each.has_unread_end:
            cases["unread"].append(Case(name, f"{file}: {each.duration:.2f} s are read"))
        if each.clipped > _CLIPPED_SHARE:
            cases["clipped"].append(Case(name, f"{file}: {each.clipped:.0%} of its samples"))
        if each.duration < _SHORTEST and each.sample_rate:
            cases["brief"].append(Case(name, f"{file}: {1000 * each.duration:.0f} ms"))
            return False
        if each.swing is not None and each.swing < _SILENT_SWING:
            cases["silent"].append(Case(name, file))
            return False
        return True

    def _note_words(
        self, utterance: Utterance, duration: float, known: Mapping[str, int], tokeniser: Tokeniser
    ) -> float:
        """Phones or letters a second, or NaN."""
        words = tokeniser.words(utterance.words or ())
        if not words:
            if not utterance.phones:
                self.cases["absent" if utterance.words is None else "empty"].append(
                    _located(utterance)
                )
            return np.nan
        keys = [key for word in words for key in word.keys]
        self.occurrences.update(key for word in words if word.kind == "word" for key in word.keys)
        for word in words:
            for key in word.keys:
                self.first_use.setdefault(key, (word.spelling, utterance.source or utterance.id))
        needed = _PHONE_SECONDS * sum(known.get(key, 1) for key in keys)
        if duration < _SHORTEST:
            return np.nan
        if needed > duration and not utterance.is_rough:
            detail = f"needs {needed:.2f} s, and has {duration:.2f}"
            self.cases["crowded"].append(_located(utterance, detail))
            return np.nan
        return sum(known.get(key) or len(key) for key in keys) / duration


def audio_problems(found: Findings, utterances: Sequence[Utterance]) -> Iterator[Problem]:
    """Faults of audio that can be read."""
    own_rates = found.measures["sample_rate"]
    rates = Counter(filter(None, own_rates.astype(np.int64).data))
    usual = min(_HIGHEST_USUAL_RATE, max(rates, key=rates.__getitem__, default=0))
    narrow = [
        Case((each := utterances[row]).id, f"{each.audio}: {rate} Hz")
        for row, rate in found.measures[["row", "sample_rate"]][
            (own_rates > 0) & (own_rates < usual)
        ]
    ]
    copies = _copies(found.measures, utterances)
    brief, cut, unread, silent, clipped = (
        found.cases[kind] for kind in ("brief", "cut", "unread", "silent", "clipped")
    )
    yield from _if_any("skipped", "shorter than one frame", "Remove or replace these.", brief)
    yield from _if_any("warning", "audio that is cut off", "Copy these files again.", cut)
    remedy = "Mend the header, as `sox --ignore-length` does."
    yield from _if_any("warning", "audio that goes on past its stated length", remedy, unread)
    remedy = "Replace these, or choose another --channel."
    yield from _if_any("warning", "silent audio", remedy, silent)
    yield from _if_any("warning", "clipped audio", "Record these at a lower gain.", clipped)
    remedy = (
        "Their upper frequencies are missing. Find the originals, or train with a recipe that has "
        f"sample_rate = {min(rates, default=usual)} under [front_end]."
    )
    yield from _if_any("warning", f"sample rates below the usual {usual} Hz", remedy, narrow)
    remedy = "Check that each transcript names its own audio, or remove the copies."
    yield from _if_any("warning", "audio that occurs twice", remedy, copies)


def _copies(measures: Array, utterances: Sequence[Utterance]) -> list[Case]:
    known = measures["digest"] != b""
    rows = measures["row"][known]
    firsts = rows[first_rows(measures["digest"][known])]
    detail = lru_cache(maxsize=_DETAILS_SHARED)(lambda row: f"the same as {utterances[row].id}")
    pairs = zip(rows[rows != firsts].data, firsts[rows != firsts].data, strict=True)
    return [Case(utterances[row].id, detail(first)) for row, first in pairs]


def transcript_problems(
    found: Findings,
    utterances: Sequence[Utterance],
    lengths: Mapping[str, int] | None,
    tokeniser: Tokeniser,
) -> Iterator[Problem]:
    """Faults of transcripts. ``lengths`` is None without a lexicon."""
    absent, empty, crowded = (found.cases[kind] for kind in ("absent", "empty", "crowded"))
    remedy = (
        "Put a .txt or .lab beside each file, or give --pattern. Only decoding needs no transcript."
    )
    yield from _if_any("skipped", "no transcript", remedy, absent)
    yield from _if_any("skipped", "an empty transcript", "Write the words that are said.", empty)
    remedy = "Check the times, and that the transcript is of this audio."
    yield from _if_any("skipped", "too short for the transcript", remedy, crowded)
    yield from _if_any(
        "warning", "an unlikely amount of text", remedy, _odd_paces(found.measures, utterances)
    )
    spoken = Counter({key: n for key, n in found.occurrences.items() if not is_noise(key)})
    if lengths is None:
        yield from _rare_whole_words(spoken, bool(found.n_phone_labelled))
    else:
        said = {key: 1 for key in spoken if key not in lengths and tokeniser.find(key)}  # numbers
        yield from _missing_words(spoken, {**lengths, **said}, found.first_use)


def _odd_paces(measures: Array, utterances: Sequence[Utterance]) -> list[Case]:
    """Paces are compared within the corpus, since scripts differ in how much a letter says."""
    paces = measures["pace"]
    if np.count_nonzero(~np.isnan(paces)) < _LEAST_TO_COMPARE:
        return []
    usual = np.nanmedian(paces)
    is_fast = (paces > _FASTEST * usual) & measures["is_wordy"]
    is_slow = (paces < _SLOWEST * usual) & (measures["duration"] > _LEAST_TO_BE_SLOW)
    return [
        _located(utterances[row], f"{pace / usual:.2g} times the usual amount for {duration:.1f} s")
        for row, pace, duration in measures[["row", "pace", "duration"]][is_fast | is_slow]
    ]


def _missing_words(
    spoken: Counter[str], known: Mapping[str, int], first_use: Mapping[str, tuple[str, str]]
) -> Iterator[Problem]:
    plain: list[Case] = []
    numbers: list[Case] = []
    for key, count in spoken.most_common():
        if key not in known:
            spelling, source = first_use[key]
            name = spelling if spelling.casefold() == key else key
            case = Case(name, source if count == 1 else f"{count:,} times, first in {source}")
            (numbers if any(map(str.isdigit, key)) else plain).append(case)
    remedy = "Correct them or add them to it. Otherwise they are guessed, or taken as noise."
    if 2 * sum(count for key, count in spoken.items() if key in known) < spoken.total():
        remedy = "That is most of the text: check that the lexicon is for this language."
    yield from _if_any("warning", "words that are not in the lexicon", remedy, plain)
    remedy = "Write each as it is said, add it to the lexicon, or name the --language."
    yield from _if_any("warning", "numbers that are not in the lexicon", remedy, numbers)


def _rare_whole_words(spoken: Counter[str], has_phones: bool) -> Iterator[Problem]:
    rare = sum(count < _FEW_EXAMPLES for count in spoken.values())
    if not has_phones and len(spoken) > limits.WHOLE_WORDS:
        summary = (
            f"{len(spoken):,} distinct words are too many for whole-word HMMs "
            f"(the limit is {limits.WHOLE_WORDS:,})"
        )
        remedy = "To train, give a --lexicon, or use --units letters. A trained model can align it."
        yield Problem("error", summary, remedy)
    elif not has_phones and 2 * rare > len(spoken):
        summary = (
            f"{rare:,} of {len(spoken):,} words occur once or twice, too rarely for whole-word HMMs"
        )
        yield Problem("warning", summary, "To train, give a --lexicon, or use --units letters.")


def _located(utterance: Utterance, detail: str = "") -> Case:
    return Case(utterance.id, ": ".join(filter(None, (utterance.source, detail))))


def _if_any(effect: Effect, summary: str, remedy: str, cases: list[Case]) -> Iterator[Problem]:
    if cases:
        yield Problem(effect, summary, remedy, tuple(cases))
