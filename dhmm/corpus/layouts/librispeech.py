"""LibriSpeech: each chapter's folder has its audio and a ``SPEAKER-CHAPTER.trans.txt``."""

import posixpath
from collections.abc import Iterable, Iterator

from dhmm.corpus.source import AUDIO_EXTENSIONS, Found, Source, extension, parent, stem
from dhmm.corpus.transcripts import keyed, sex_of, words_of
from dhmm.corpus.utterance import Utterance
from dhmm.errors import Skipped
from dhmm.formats.names import as_id
from dhmm.formats.text import read_lines
from dhmm.locations import exists, join


def read(source: Source) -> tuple[str, Iterable[Found]] | None:
    """Read any folder above the chapters."""
    if source.is_folder and any(path.lower().endswith(".trans.txt") for path in source.files):
        return "LibriSpeech", _utterances(source)
    return None


def _utterances(source: Source) -> Iterator[Found]:
    sexes = _sexes(source)
    unclaimed = {
        as_id(stem(path)): path for path in source.files if extension(path) in AUDIO_EXTENSIONS
    }

    def utterance(name: str, path: str, words: tuple[str, ...] | None, where: str) -> Utterance:
        speaker = name.partition("-")[0]
        audio = source.locate(path)
        return Utterance(name, audio, name, speaker, words, sex=sexes.get(speaker), source=where)

    def chapter(path: str) -> Iterator[Found]:
        file = source.locate(path)
        for name, (line, text) in keyed(read_lines(file), file).items():
            where = f"{file}, line {line}"
            if audio := unclaimed.pop(as_id(posixpath.join(posixpath.dirname(path), name)), None):
                yield utterance(name, audio, words_of(text, file=file, line=line), where)
            else:
                yield Skipped(name, f"{where}: no such audio file", "Add it, or remove this line.")

    chapters = [path for path in source.files if path.lower().endswith(".trans.txt")]
    yield from source.each(chapter, chapters, as_id)
    for name, path in unclaimed.items():
        yield utterance(posixpath.basename(name), path, None, source.locate(path))


def _sexes(source: Source) -> dict[str, str | None]:
    for folder in (source.folder, parent(source.folder)):
        if exists(file := join(folder, "SPEAKERS.TXT")):
            rows = [line.split("|") for _, line in read_lines(file) if not line.startswith(";")]
            return {row[0].strip(): sex_of(row[1]) for row in rows if len(row) > 1}
    return {}
