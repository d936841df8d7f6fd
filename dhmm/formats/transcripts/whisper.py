"""The JSON of Whisper, WhisperX, whisper.cpp and Transformers' pipeline. Its times are rough."""

import json
import math
import re
import unicodedata
from typing import Any

from dhmm.errors import InputError
from dhmm.formats.intervals import Interval
from dhmm.formats.tiers import Annotation, tiers_by_speaker

_LISTS = ("segments", "transcription", "chunks")
_SIGNS = re.compile(r'"(segments|transcription|chunks)"\s*:\s*\[|^\s*\[\s*\{[^{}]*"start"')
_UNPRINTED = re.compile(r"\x1b\[[\d;]*[mK]|\x00")  # whisper.cpp can colour its words.
_WINDOW = 30.0  # seconds: Whisper gives no end where it stops within one
_FORM = 'Each of its "segments" must have a "start" and an "end" in seconds, and a "text".'


def is_whisper(text: str) -> bool:
    """Other JSON lies beside recordings too."""
    return bool(_SIGNS.search(text))


def parse_whisper(text: str, file: str) -> Annotation:
    """A tier of segments, or one for each speaker."""
    try:
        content = json.loads(text, parse_int=float)
    except json.JSONDecodeError as error:
        cause, remedy = f"this is not JSON ({error.msg})", "It may be cut off: copy it again."
        raise InputError(cause, file=file, line=error.lineno, remedy=remedy) from None
    except RecursionError:
        content = None
    if isinstance(content, dict):
        content = next((content[key] for key in _LISTS if isinstance(content.get(key), list)), None)
    if not isinstance(content, list):
        raise InputError("this is not a transcript of Whisper's", file=file, remedy=_FORM)
    rows = []
    for number, segment in enumerate(content, 1):
        try:
            rows.append((None, *_segment(segment)))
        except (AttributeError, KeyError, TypeError, ValueError):
            cause = f"segment {number} lacks its times or its text"
            raise InputError(cause, file=file, remedy=_FORM) from None
    return Annotation(file, "Whisper's JSON", tiers_by_speaker(file, rows), is_rough=True)


def _segment(segment: Any) -> tuple[str | None, Interval]:
    if "offsets" in segment:
        start, end = segment["offsets"]["from"] / 1000, segment["offsets"]["to"] / 1000
    else:
        start, end = segment.get("timestamp") or (segment["start"], segment["end"])
    start, end = float(start), float(start) + _WINDOW if end is None else float(end)
    if not math.isfinite(start + end):
        raise ValueError
    speaker = segment.get("speaker")
    name = f"{speaker:g}" if isinstance(speaker, float) else _plain(speaker or "")
    return name or None, Interval(start, end, _plain(segment["text"]))


def _plain(text: str) -> str:
    """JSON's escapes can hold what the reader of text would have composed or refused."""
    text = _UNPRINTED.sub("", text.encode(errors="replace").decode())
    return unicodedata.normalize("NFC", " ".join(text.split()))
