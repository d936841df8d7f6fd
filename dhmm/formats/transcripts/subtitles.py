"""SubRip (SRT) and WebVTT. Their times are made for reading, so they are only rough."""

import html
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from dhmm.errors import InputError
from dhmm.formats.intervals import Interval
from dhmm.formats.tiers import Annotation, tiers_by_speaker
from dhmm.formats.transcripts.speakers import without_speakers

_TIME = r"(?:(\d{1,4}):)?(\d{1,2}):(\d{1,2})(?:[.,](\d{1,3}))?"
_TIMING = re.compile(rf"{_TIME}\s*(?:-{{1,2}}|[–—]) ?>\s*{_TIME}(?:\s.*)?")
# Whisper prints a cue on one line: "[00:01.000 --> 00:02.500]  Good morning."
_PRINTED_CUE = re.compile(r"\[(\d[\d:.,]+ --> \d[\d:.,]+)\](.*)")
_MEANT_AS_TIMING = re.compile(r"-?\d+:\d.*-->|.*-->\s*\d+:\d|(\d+:\d\d:\d\d[.,]\d+\W*){2}$")
_STYLE = re.compile(
    r"</?(?:[ibusc]|em|strong|font|span|ruby|lang|v)(?:[.\s][^<>]*)?>|<rt>[^<]*(?:</rt>)?"
    r"|<[\d:.]+>|\{\\[^{}]*\}",
    re.IGNORECASE,
)
_BREAK = re.compile(r"<br\s*/?>|\\N")
_VOICE = re.compile(r"<v(?:\.[^\s<>]*)?\s+([^<>]+)>")
_ENTITY = re.compile(r"&(?:amp|lt|gt|quot|apos|nbsp|lrm|rlm|#\d{1,7}|#x[0-9a-fA-F]{1,6});")
_NOT_A_CUE = re.compile(r"WEBVTT|(NOTE|STYLE|REGION)(\s|$)")
_WORD_JOINER = "\u2060"
_MARKUP = re.compile(r"(?<=[<{\\])(?=\S)|(?<=-)(?=>)|(?<=\d:)(?=\d\d?:\d)|(?<=&)(?=#?\w+;)")
_FORM = "A cue is a line such as 00:01:02,500 --> 00:01:04,000 and then its text."


class Cue(NamedTuple):
    """A subtitle to be written."""

    start: float
    end: float
    text: str
    speaker: str | None = None


def is_subtitles(text: str) -> bool:
    """Whether this begins as SRT or WebVTT does."""
    opening = text[:2000].strip()
    lines = _filled_lines("\n".join(opening.split("\n")[:8]))
    return opening.startswith("WEBVTT") or any(_TIMING.fullmatch(line) for _, line in lines)


def parse_subtitles(text: str, file: str) -> Annotation:
    """A tier for each speaker that ``<v Ann>`` or ``Ann:`` names, who goes on until the next."""
    is_vtt = text.lstrip().startswith("WEBVTT")
    guesses: list[str] = []
    cues = list(_cues(text, file, is_vtt, guesses))
    if is_vtt and "<c>" in text and (new := _without_repeats(cues)) != cues:
        cues = new
        guesses.append("the captions roll, so a line that is shown twice is read once")
    lines = [(cue, *each) for cue in cues for line in cue[3] for each in _voices(line)]
    plain = [line for *_, line in lines]
    has_voices = any(voice for _, voice, _ in lines)
    named = [(None, line) for line in plain] if has_voices else without_speakers(plain)
    rows: list[tuple[int | None, str | None, Interval]] = []
    speaker = None
    for ((number, start, end, _), voice, _), (name, said) in zip(lines, named, strict=True):
        speaker = voice or name or speaker
        if rows and rows[-1][:2] == (number, speaker):
            said = f"{rows.pop()[2].label} {said}"
        rows.append((number, speaker, Interval(start, end, said.strip())))
    tiers = tiers_by_speaker(file, rows)
    if names := dict.fromkeys(name for name, _ in named if name):
        guesses.append(f"these are taken for speakers, not words: {', '.join(names)}")
    return Annotation(file, "subtitles", tiers, is_rough=True, guesses=tuple(guesses))


def srt_text(cues: Sequence[Cue]) -> str:
    """SRT has no escapes, so an invisible word joiner parts what would be taken for markup."""
    blocks = []
    for number, cue in enumerate(cues, 1):
        text = " ".join(f"{cue.speaker}: {cue.text}".split() if cue.speaker else cue.text.split())
        blocks.append(f"{number}\n{_timing(cue, ',')}\n{_MARKUP.sub(_WORD_JOINER, text)}\n\n")
    return "".join(blocks)


def vtt_text(cues: Sequence[Cue]) -> str:
    """Speakers are voices."""

    def escaped(text: str) -> str:
        return html.escape(" ".join(text.split()), quote=False)

    blocks = ["WEBVTT\n\n"]
    for cue in cues:
        voice = f"<v {escaped(cue.speaker)}>" if cue.speaker else ""
        blocks.append(f"{_timing(cue, '.')}\n{voice}{escaped(cue.text)}\n\n")
    return "".join(blocks)


_RawCue = tuple[int, float, float, list[str]]  # the line of its times, these, and its lines of text


def _filled_lines(text: str) -> Iterator[tuple[int, str]]:
    """Each after its number. A cue on one line is parted into its times and its text."""
    for number, line in enumerate(text.split("\n"), 1):
        printed = _PRINTED_CUE.fullmatch(line.strip())
        parts = printed.groups() if printed else [line]
        yield from ((number, part.strip()) for part in parts if part.strip())


def _cues(text: str, file: str, is_vtt: bool, guesses: list[str]) -> Iterator[_RawCue]:
    """A cue runs to the next, since files that were edited by hand have blank lines anywhere."""
    lines = list(_filled_lines(text))
    cue: _RawCue | None = None
    in_note = False
    for place, (number, line) in enumerate(lines):
        begins_block = place == 0 or lines[place - 1][0] < number - 1
        precedes_times = place + 1 < len(lines) and bool(_TIMING.fullmatch(lines[place + 1][1]))
        in_note = bool(is_vtt and _NOT_A_CUE.match(line)) if begins_block else in_note
        if match := _TIMING.fullmatch(line):
            yield from [cue] if cue else []
            cue, in_note = (number, _seconds(match, 1), _seconds(match, 5), []), False
        elif in_note:
            continue
        elif _MEANT_AS_TIMING.match(line):
            cause = f"the times {line[:60]!r} cannot be read"
            raise InputError(cause, file=file, line=number, remedy=_FORM)
        elif precedes_times and (
            (begins_block and is_vtt and lines[place + 1][0] == number + 1)
            or (line.isdecimal() and not is_vtt and (begins_block or cue is None or bool(cue[3])))
        ):
            continue  # It is the next cue's number or name.
        elif cue:
            cue[3].append(line)
        elif not is_vtt and not guesses:
            guesses.append(f"what stands before the first cue is not read: {line[:60]!r}")
    if cue:
        yield cue
    elif lines and not is_vtt:
        raise InputError("these are not subtitles", file=file, line=lines[0][0], remedy=_FORM)


def _without_repeats(cues: list[_RawCue]) -> list[_RawCue]:
    """Automatic captions show each line again above the next."""
    kept: list[_RawCue] = []
    shown: list[str] = []
    for number, start, end, lines in cues:
        plain = [_STYLE.sub("", line).strip() for line in lines]
        is_repeat = plain[:1] == shown[-1:] and "<c>" not in "".join(lines[:1])
        kept.append((number, start, end, lines[is_repeat:]))
        shown = plain or shown
    return kept


def _voices(line: str) -> Iterator[tuple[str | None, str]]:
    """The stretches of a line, each with the voice that begins there, and without markup."""

    def plain(text: str) -> str:
        text = _STYLE.sub("", _BREAK.sub(" ", text)).replace(_WORD_JOINER, "")
        return " ".join(_ENTITY.sub(lambda match: html.unescape(match[0]), text).split())

    first, *rest = _VOICE.split(line)
    if plain(first):
        yield None, plain(first)
    for voice, text in zip(rest[::2], rest[1::2], strict=True):
        yield plain(voice), plain(text)


def _seconds(match: re.Match[str], first: int) -> float:
    hours, minutes, seconds, fraction = match.groups("0")[first - 1 : first + 3]
    return round(3600 * int(hours) + 60 * int(minutes) + float(f"{seconds}.{fraction}"), 3)


def _timing(cue: Cue, mark: str) -> str:
    def clock(milliseconds: int) -> str:
        seconds, fraction = divmod(milliseconds, 1000)
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{mark}{fraction:03}"

    start = round(1000 * cue.start)
    return f"{clock(start)} --> {clock(max(round(1000 * cue.end), start + 1))}"
