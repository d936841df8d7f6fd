"""The files about one aligned recording, in each format that ``align`` writes."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self, get_args

from dhmm import locations
from dhmm.aligner import tiers
from dhmm.aligner.lines import Cues, timed_text
from dhmm.aligner.timed import Timed
from dhmm.errors import InputError
from dhmm.formats.intervals import Interval
from dhmm.formats.seals import Seal
from dhmm.formats.text import read_text
from dhmm.formats.textgrid import textgrid_text
from dhmm.formats.tiers import Tier
from dhmm.formats.transcripts.elan import elan_text
from dhmm.formats.transcripts.subtitles import Cue, srt_text, vtt_text

_EXTENSIONS = {"textgrid": "TextGrid", "elan": "eaf", "webvtt": "vtt"} | {
    each: each for each in ("eaf", "srt", "vtt", "json")
}
_JSON_FORMAT = 1


@dataclass(frozen=True)
class Output:
    """What is written about each recording. There is always a TextGrid."""

    extensions: tuple[str, ...] = ("TextGrid",)
    cues: Cues = "line"
    pause_label: str = ""

    @classmethod
    def of(cls, formats: str | Sequence[str] | None, cues: Cues, pause_label: str) -> Self:
        """From the arguments of ``align``."""
        listed = formats if isinstance(formats, str) else ",".join(formats or ())
        names = [name.strip(". ").lower() for name in listed.split(",") if name.strip()]
        if unknown := [name for name in names if name not in _EXTENSIONS]:
            remedy = "Choose among textgrid, eaf, srt, vtt and json."
            raise InputError(f"there is no format {unknown[0]!r}", remedy=remedy)
        if cues not in get_args(Cues):
            raise InputError(f"--cues must be line or sentence, not {cues!r}")
        extensions = dict.fromkeys(_EXTENSIONS[name] for name in ("textgrid", *names))
        return cls(tuple(extensions), cues, pause_label.strip())


class RecordingFiles:
    """``duration`` is None if the recording could not be opened."""

    def __init__(self, aligned: Sequence[Timed], duration: float | None, output: Output) -> None:
        self._aligned, self._duration, self._output = tiers.in_order(aligned), duration, output
        self._given = tiers.given_annotation(self._aligned, duration)
        self._input_tiers = tiers.input_tiers(self._aligned, self._given)
        self._tiers = tiers.aligned_tiers(self._aligned, self._input_tiers, output.pause_label)

    def __iter__(self) -> Iterator[tuple[str, str]]:
        """The name and the text of each."""
        writers: dict[str, Callable[[], str]] = {
            "TextGrid": self._textgrid,
            "eaf": self._elan,
            "srt": lambda: srt_text(self._cues),
            "vtt": lambda: vtt_text(self._cues),
            "json": self._json,
        }
        for extension in self._output.extensions:
            yield f"{self._aligned[0].utterance.output_stem}.{extension}", writers[extension]()

    @cached_property
    def _all_tiers(self) -> list[Tier]:
        return tiers.joined_tiers(self._tiers, self._input_tiers)

    def _textgrid(self) -> str:
        intervals = {tier.name: tier.labels.intervals for tier in self._all_tiers}
        points = {tier.name for tier in self._all_tiers if tier.is_points}
        seal: Seal = "broken" if any(each.is_kept for each in self._aligned) else "intact"
        return textgrid_text(intervals, self._duration or 0.0, points=points, seal=seal)

    def _elan(self) -> str:
        audio = self._aligned[0].utterance.audio
        url = audio if locations.is_remote(audio) else Path(audio).absolute().as_uri()
        if self._given and self._given.format == "ELAN":
            return elan_text(self._tiers, url, (read_text(self._given.file), self._given.file))
        return elan_text(self._all_tiers, url)

    @cached_property
    def _cues(self) -> list[Cue]:
        """Speakers are named if there are several."""
        names = [each.utterance.tier or each.utterance.speaker for each in self._aligned]
        speakers = {tier.name: tier.speaker for tier in self._input_tiers if tier.speaker}
        names = [speakers.get(name or "", name) for name in names]
        are_several = len(set(names)) > 1
        cues = [
            Cue(start, end, text, name if are_several else None)
            for each, name in zip(self._aligned, names, strict=True)
            for start, end, text, _ in timed_text(each, self._output.cues)
        ]
        return sorted(cues, key=lambda cue: cue.start)

    def _json(self) -> str:
        first = self._aligned[0].utterance
        content = {
            "format": _JSON_FORMAT,
            "recording": first.recording,
            "duration": self._duration,
            "utterances": [_utterance(each, self._output.pause_label) for each in self._aligned],
        }
        return json.dumps(content, ensure_ascii=False, allow_nan=False, indent=1) + "\n"


def _utterance(timed: Timed, pause: str) -> dict[str, Any]:
    def span(interval: Interval, key: str) -> dict[str, Any]:
        times = {"start": round(interval.start, 4), "end": round(interval.end, 4)}
        return {key: interval.label or pause, **times}

    def measured(interval: Interval, key: str) -> dict[str, Any]:
        return span(interval, key) | {
            "score": interval.score,
            "start_uncertainty": timed.uncertainty_at(interval.start),
            "end_uncertainty": timed.uncertainty_at(interval.end),
        }

    utterance = timed.utterance
    return {
        "id": utterance.id,
        "speaker": utterance.speaker,
        "tier": utterance.tier,
        "channel": utterance.channel,
        "start": round(timed.phones[0].start, 4),
        "end": round(timed.phones[-1].end, 4),
        "text": " ".join(utterance.words or ()),
        "score": timed.doubt.score,
        "problem": timed.doubt.problem,
        "words": [measured(word, "word") for word in timed.words],
        "phones": [measured(each, "phone") for each in timed.phones if each.label or pause],
        "marks": [span(mark, "mark") for mark in timed.marks],
    }
