"""What ``dhmm check`` looks for in a corpus's audio and transcripts."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from statistics import median
from typing import Literal, TypeAlias

import msgspec

from dhmm.corpus.examination import Examined
from dhmm.corpus.utterance import Utterance
from dhmm.formats import limits
from dhmm.text.conventions import is_noise
from dhmm.text.tokeniser import Tokeniser

Effect: TypeAlias = Literal["error", "skipped", "warning"]
Heard: TypeAlias = Sequence[tuple[Utterance, Examined]]

_SHORTEST = 0.025  # seconds: one frame
_PHONE_SECONDS = 0.03  # three states, a frame each
_SILENT_SWING = 2e-4  # six steps of a 16-bit sample
_CLIPPED_SHARE = 0.01
_FASTEST, _SLOWEST = 4.0, 0.2  # times the corpus's usual rate of speech
_LEAST_TO_COMPARE = 5  # utterances
_LEAST_TO_BE_SLOW = 5.0  # seconds: silence around one word is no fault
_FEW_EXAMPLES = 3


class Case(msgspec.Struct, frozen=True):
    """An utterance, a word or a file that has a problem."""

    name: str
    detail: str = ""


class Problem(msgspec.Struct, frozen=True):
    """An ``error`` stops a job, ``skipped`` leaves utterances out, a ``warning`` costs accuracy."""

    effect: Effect
    summary: str
    remedy: str
    cases: tuple[Case, ...] = ()


def audio_problems(heard: Heard) -> Iterator[Problem]:
    """Faults of audio that can be read."""
    rates = Counter(each.sample_rate for _, each in heard if each.sample_rate)
    usual = min(16000, max(rates, key=rates.__getitem__, default=0))
    brief, cut, silent, clipped, narrow, copies = [], [], [], [], [], []
    unread = []
    firsts: dict[bytes, str] = {}
    for utterance, each in heard:
        name, file = utterance.id, utterance.audio
        if each.duration < _SHORTEST and each.sample_rate:
            brief.append(Case(name, f"{file}: {1000 * each.duration:.0f} ms"))
        elif each.swing is not None and each.swing < _SILENT_SWING:
            silent.append(Case(name, file))
        elif each.digest and (first := firsts.setdefault(each.digest, name)) != name:
            copies.append(Case(name, f"the same as {first}"))
        if each.is_cut_off:
            cut.append(Case(name, f"{file}: {each.duration:.2f} s are left"))
        if each.has_unread_end:
            unread.append(Case(name, f"{file}: {each.duration:.2f} s are read"))
        if each.clipped > _CLIPPED_SHARE:
            clipped.append(Case(name, f"{file}: {each.clipped:.0%} of its samples"))
        if each.sample_rate and each.sample_rate < usual:
            narrow.append(Case(name, f"{file}: {each.sample_rate} Hz"))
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


def transcript_problems(
    heard: Heard, lengths: Mapping[str, int] | None, tokeniser: Tokeniser
) -> Iterator[Problem]:
    """Faults of transcripts. ``lengths`` has the fewest phones of each key of the lexicon."""
    absent: list[Case] = []
    empty: list[Case] = []
    crowded = []
    paces: list[tuple[Utterance, float, float]] = []
    occurrences: Counter[str] = Counter()
    first_use: dict[str, tuple[str, str]] = {}
    known = lengths or {}
    for utterance, each in heard:
        words = tokeniser.words(utterance.words or ())
        if not words:
            if not utterance.phones:
                (absent if utterance.words is None else empty).append(_located(utterance))
            continue
        keys = [key for word in words for key in word.keys]
        occurrences.update(key for word in words if word.kind == "word" for key in word.keys)
        for word in words:
            for key in word.keys:
                first_use.setdefault(key, (word.spelling, utterance.source or utterance.id))
        needed = _PHONE_SECONDS * sum(known.get(key, 1) for key in keys)
        if needed > each.duration >= _SHORTEST and not utterance.is_rough:
            detail = f"needs {needed:.2f} s, and has {each.duration:.2f}"
            crowded.append(_located(utterance, detail))
        elif each.duration >= _SHORTEST:
            size = sum(known.get(key) or len(key) for key in keys)
            paces.append((utterance, size / each.duration, each.duration))
    remedy = (
        "Put a .txt or .lab beside each file, or give --pattern. Only decoding needs no transcript."
    )
    yield from _if_any("skipped", "no transcript", remedy, absent)
    yield from _if_any("skipped", "an empty transcript", "Write the words that are said.", empty)
    remedy = "Check the times, and that the transcript is of this audio."
    yield from _if_any("skipped", "too short for the transcript", remedy, crowded)
    yield from _if_any("warning", "an unlikely amount of text", remedy, _odd_paces(paces))
    spoken = Counter({key: n for key, n in occurrences.items() if not is_noise(key)})
    if lengths is None:
        yield from _rare_whole_words(spoken, any(utterance.phones for utterance, _ in heard))
    else:
        said = {key: 1 for key in spoken if key not in lengths and tokeniser.find(key)}  # numbers
        yield from _missing_words(spoken, {**lengths, **said}, first_use)


def _odd_paces(paces: list[tuple[Utterance, float, float]]) -> list[Case]:
    """Paces are compared within the corpus, since scripts differ in how much a letter says."""
    if len(paces) < _LEAST_TO_COMPARE:
        return []
    usual = median(pace for _, pace, _ in paces)
    return [
        _located(utterance, f"{pace / usual:.2g} times the usual for {duration:.1f} s")
        for utterance, pace, duration in paces
        if (pace > _FASTEST * usual and len(utterance.words or ()) > 2)
        or (pace < _SLOWEST * usual and duration > _LEAST_TO_BE_SLOW)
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
