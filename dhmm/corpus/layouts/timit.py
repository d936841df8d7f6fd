"""TIMIT's ``.phn``, ``.wrd`` and ``.txt`` files, whose times count samples."""

import posixpath
import re

from msgspec.structs import replace

from dhmm.corpus.audio import probe
from dhmm.corpus.time_labels import Level, with_labels
from dhmm.corpus.transcripts import read_transcript, words_of
from dhmm.corpus.utterance import Utterance
from dhmm.errors import InputError
from dhmm.formats.intervals import Interval, Labels
from dhmm.formats.text import parse_number, read_lines

EXTENSIONS: dict[str, Level] = {".phn": "phones", ".wrd": "words"}

_SPEAKER = re.compile(r"(?:dr\d-)?([fm])[a-z]{3}\d", re.IGNORECASE)


def labelled(utterance: Utterance, beside: dict[str, str]) -> Utterance:
    """Add what the files beside the audio say; ``beside`` has their locations by extension."""
    folder = posixpath.basename(posixpath.dirname(utterance.audio))
    if match := _SPEAKER.fullmatch(folder):
        utterance = replace(utterance, speaker=folder, sex=match[1].lower())
    if ".txt" in beside and ".wrd" not in beside:
        text = re.sub(r"^\s*\d+\s+\d+\s", "", read_transcript(beside[".txt"]))
        utterance = replace(utterance, words=words_of(text, file=beside[".txt"]))
    rate = probe(utterance).sample_rate
    levels = {
        level: _labels(beside[ending], rate)
        for ending, level in EXTENSIONS.items()
        if ending in beside
    }
    return with_labels(utterance, levels)


def _labels(file: str, rate: int) -> Labels:
    rows = [(number, line.split(None, 2)) for number, line in read_lines(file)]
    in_seconds = any(not re.fullmatch(r"\d+([.,]0*)?", t) for _, row in rows for t in row[:2])
    numbered = []
    for number, fields in rows:
        if len(fields) < 3:
            remedy = "Write: first-sample last-sample label"
            raise InputError("a label needs two times", file=file, line=number, remedy=remedy)
        start, end = (
            parse_number(time, "a time", file=file, line=number) / (1 if in_seconds else rate)
            for time in fields[:2]
        )
        numbered.append((number, Interval(start, end, fields[2])))
    return Labels.of(file, numbered)
