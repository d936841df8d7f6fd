"""Transcripts and speakers in file names: ``--pattern '{text}_{speaker}_{take}.wav'``."""

import re
import unicodedata
from collections.abc import Iterable, Iterator

from msgspec.structs import replace

from dhmm.corpus.layouts import folder
from dhmm.corpus.listed import one_by_one
from dhmm.corpus.source import AUDIO_EXTENSIONS, Found, Source, extension
from dhmm.corpus.transcripts import sex_of, words_of
from dhmm.errors import InputError, Skipped
from dhmm.formats.names import as_id

_EXAMPLE = "For 7_anna_12.wav, write --pattern '{text}_{speaker}_{take}.wav'"


def read(source: Source) -> tuple[str, Iterable[Found]] | None:
    """Without ``{text}``, transcripts come from the files beside the audio."""
    if not source.pattern:
        return None
    expression = _compile(source.pattern)
    recognised = folder.read(source, with_transcripts="text" not in expression.groupindex)
    if recognised is None:
        cause = "--pattern describes the names of audio files, and there are none here"
        raise InputError(cause, file=source.location, remedy="Name a folder of audio.")
    return "labels in file names", _labelled(one_by_one(recognised[1]), expression, source.pattern)


def _labelled(found: Iterable[Found], expression: re.Pattern[str], pattern: str) -> Iterator[Found]:
    for each in found:
        if isinstance(each, Skipped):
            yield each
        elif match := expression.search(unicodedata.normalize("NFC", each.audio)):
            fields = match.groupdict()
            words = each.words
            if "text" in fields:
                words = words_of(fields["text"], file=each.audio)
            elif words == tuple(fields["speaker"].split()) and each.source == each.audio:
                words = None  # the folder's name is the speaker's, and no label
            yield replace(
                each,
                words=words,
                speaker=as_id(fields["speaker"]) if "speaker" in fields else each.speaker,
                sex=sex_of(fields["sex"]) if "sex" in fields else each.sex,
            )
        else:
            reason = f"{each.audio}: the name does not match {pattern!r}"
            yield Skipped(each.id, reason, f"Rename the file or change the pattern. {_EXAMPLE}")


def _compile(pattern: str) -> re.Pattern[str]:
    """An expression for the end of a path. Each field takes as little as it can."""
    parts, fields = [], set()
    for part in re.split(r"(\{\w*\}|\*)", unicodedata.normalize("NFC", pattern)):
        field = part[1:-1] if re.fullmatch(r"\{\w*\}", part) else None
        if field in ("text", "speaker", "sex") and field not in fields:
            parts.append(f"(?P<{field}>[^/]+?)")
            fields.add(field)
        elif field is not None or part == "*":
            parts.append("[^/]*?")
        else:
            parts.append(re.escape(part))
    if not fields & {"text", "speaker"}:
        raise InputError(f"the pattern {pattern!r} has no {{text}} or {{speaker}}", remedy=_EXAMPLE)
    ending = "" if extension(pattern) in (*AUDIO_EXTENSIONS, ".*") else r"\.\w+"
    return re.compile(f"/{''.join(parts)}{ending}$", re.IGNORECASE)
