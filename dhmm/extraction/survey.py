"""A look at every file before any is analysed: has it changed, how long is it, and at what rate."""

import warnings
from collections import Counter
from collections.abc import Container, Iterable, Sequence
from typing import NamedTuple

from dhmm import locations, progress
from dhmm.corpus.audio import probe
from dhmm.corpus.utterance import Utterance
from dhmm.engine import Engine
from dhmm.errors import DhmmWarning, InputError, Skipped

_UTTERANCES_A_TASK = 250
_HIGHEST_RATE = 16000  # Higher frequencies cost time, and tell little about the words.
_SHARE_UPSAMPLED = 0.1


class Sighting(NamedTuple):
    """An utterance's file. One that was only stamped, or is faulty, has no duration or rate."""

    stamp: str
    duration: float = 0.0
    sample_rate: int = 0
    fault: Skipped | None = None
    is_partial: bool = False  # the file holds less than it states, or more


def survey(
    utterances: Sequence[Utterance], engine: Engine, *, only: Container[str] | None = None
) -> list[Sighting]:
    """Stamp every utterance's file, and read the headers of all, or ``only`` of these ids."""
    present = next((each.audio for each in utterances[:20] if locations.exists(each.audio)), None)
    if present:
        engine.require_visible(present)
    step = _UTTERANCES_A_TASK
    tasks = [
        [(each, only is None or each.id in only) for each in utterances[start : start + step]]
        for start in range(0, len(utterances), step)
    ]
    sightings: list[Sighting] = []
    with progress.bar("Looking at the audio", len(utterances), patience=2.0) as bar:
        for found in engine.map(_look, tasks, name="survey"):
            sightings += found
            bar.advance(len(found))
    for row, sighting in enumerate(sightings):
        # A worker that joined a moment ago may be the only one that cannot see a file.
        if not sighting.stamp and locations.stamp(utterances[row].audio):
            engine.require_visible(utterances[row].audio)
            [sightings[row]] = _look([tasks[row // step][row % step]], None)
    return sightings


def _look(items: list[tuple[Utterance, bool]], _: None) -> list[Sighting]:
    stamps = {file: locations.stamp(file) for file in {each.audio for each, _ in items}}
    found = []
    for utterance, opened in items:
        sighting = Sighting(stamps[utterance.audio])
        if opened:
            try:
                header = probe(utterance)
                sighting = sighting._replace(
                    duration=header.duration,
                    sample_rate=header.sample_rate,
                    is_partial=header.is_cut_off or header.has_unread_end,
                )
            except InputError as error:
                sighting = sighting._replace(fault=Skipped.because(utterance.id, error))
        found.append(sighting)
    return found


def warn_of_partial_files(seen: Iterable[tuple[Utterance, Sighting]]) -> None:
    """A transcript may have words that such audio lacks."""
    if files := list(dict.fromkeys(each.audio for each, found in seen if found.is_partial)):
        more = f" (and {len(files) - 1:,} more)" * (len(files) > 1)
        warnings.warn(
            f"{files[0]}{more}: the audio is not as long as its header says, so some of it may be "
            "missing. List such files with: dhmm check CORPUS",
            DhmmWarning,
            stacklevel=2,
        )


def choose_rate(sightings: Sequence[Sighting], wanted: int | None) -> int:
    """``wanted``, or else the highest rate, up to 16 kHz, that nine tenths of the audio reach."""
    seconds: Counter[int] = Counter()
    for each in sightings:
        seconds[each.sample_rate] += each.duration  # type: ignore[assignment]

    def share_below(rate: int) -> float:
        return sum(time for own, time in seconds.items() if own < rate) / seconds.total()

    rate = wanted or min(
        _HIGHEST_RATE, max(own for own in seconds if share_below(own) <= _SHARE_UPSAMPLED)
    )
    if low := [each.sample_rate for each in sightings if each.sample_rate < rate]:
        warnings.warn(
            f"{len(low):,} of {len(sightings):,} utterances have a sample rate as low as "
            f"{min(low)} Hz; the front end works at {rate} Hz, so they lack its upper bands "
            "and will fit badly. Find their originals, or train with a recipe that has "
            f"sample_rate = {min(low)} under [front_end]",
            DhmmWarning,
            stacklevel=2,
        )
    return rate
