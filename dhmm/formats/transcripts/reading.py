"""Tell a transcript's format, by its content and then by its extension, and read it."""

import posixpath
import re

from dhmm.formats.text import read_text
from dhmm.formats.textgrid import is_textgrid, parse_textgrid
from dhmm.formats.tiers import Annotation, Line
from dhmm.formats.transcripts.chat import is_chat, parse_chat
from dhmm.formats.transcripts.columns import parse_columns, refuse_times_as_words
from dhmm.formats.transcripts.elan import parse_elan
from dhmm.formats.transcripts.speakers import without_speakers
from dhmm.formats.transcripts.subtitles import is_subtitles, parse_subtitles
from dhmm.formats.transcripts.whisper import is_whisper, parse_whisper

PLAIN = "plain text"

_BY_EXTENSION = {
    ".textgrid": parse_textgrid,
    ".eaf": parse_elan,
    ".cha": parse_chat,
    ".srt": parse_subtitles,
    ".vtt": parse_subtitles,
    ".json": parse_whisper,
}
_SAMPLES_FIRST = re.compile(r"0 \d{4,} (?=\D)")  # as in TIMIT's sentences


def read_annotation(file: str) -> Annotation:
    """Any transcript: tiers if it has times, and lines if it has none."""
    return parse_annotation(read_text(file), file)


def parse_annotation(text: str, file: str) -> Annotation:
    """As ``read_annotation``, of text that has been read."""
    if parse := _BY_EXTENSION.get(posixpath.splitext(file)[1].lower()):
        return parse(text, file)
    opening = text.lstrip()[:1000]
    if is_textgrid(text):
        return parse_textgrid(text, file)
    if "<ANNOTATION_DOCUMENT" in opening:
        return parse_elan(text, file)
    if opening.startswith(("{", "[")) and is_whisper(text):
        return parse_whisper(text, file)
    if is_chat(text):
        return parse_chat(text, file)
    if is_subtitles(text):
        return parse_subtitles(text, file)
    lines = [(n, line.strip(" ")) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    if re.search(r"\d", text):
        if columns := parse_columns(lines, file):
            return columns
        refuse_times_as_words(lines, file)
    return _plain([(number, line.strip()) for number, line in lines], file)


def _plain(lines: list[tuple[int, str]], file: str) -> Annotation:
    """A line keeps the speaker's name only if it begins with it."""
    guesses = []
    if len(lines) == 1 and (samples := _SAMPLES_FIRST.match(lines[0][1])):
        lines = [(lines[0][0], lines[0][1][samples.end() :])]
        guesses.append("the two numbers at its start are taken for samples, not words")
    named = without_speakers([line for _, line in lines])
    if names := dict.fromkeys(name for name, _ in named if name):
        guesses.append(f"these are taken for speakers, not words: {', '.join(names)}")
    read = tuple(Line(number, *each) for (number, _), each in zip(lines, named, strict=True))
    return Annotation(file, PLAIN, lines=read, guesses=tuple(guesses))
