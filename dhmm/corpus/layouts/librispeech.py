"""LibriSpeech: each chapter's folder has its audio and a ``SPEAKER-CHAPTER.trans.txt``."""

import posixpath
import threading
from collections.abc import Iterable, Iterator

from dhmm.corpus.source import AUDIO_EXTENSIONS, Found, Source, extension, parent, stem
from dhmm.corpus.transcripts import keyed, sex_of, words_of
from dhmm.corpus.utterance import Utterance
from dhmm.errors import Skipped
from dhmm.formats.names import as_id
from dhmm.formats.text import read_lines
from dhmm.locations import exists, join
from dhmm.spooling.shards import in_shards
from dhmm.spooling.table import Table, as_bytes, as_name


def read(source: Source) -> tuple[str, Iterable[Found]] | None:
    """Read any folder above the chapters."""
    if source.is_folder and any(path.lower().endswith(".trans.txt") for path in source.files):
        return "LibriSpeech", _utterances(source)
    return None


def _utterances(source: Source) -> Iterator[Found]:
    sexes = _sexes(source)
    recordings = (path for path in source.files if extension(path) in AUDIO_EXTENSIONS)
    audio = Table(2, ((as_id(stem(path)), as_bytes(path)) for path in recordings))
    claimed = Table(1)

    def utterance(name: str, path: str, words: tuple[str, ...] | None, where: str) -> Utterance:
        speaker = name.partition("-")[0]
        audio = source.locate(path)
        return Utterance(name, audio, name, speaker, words, sex=sexes.get(speaker), source=where)

    def chapter(path: str) -> Iterator[Found]:
        file, folder = source.locate(path), posixpath.dirname(path)
        lines = keyed(read_lines(file), file)
        keys = {name: as_id(posixpath.join(folder, name)) for name in lines}
        with one_at_a_time:
            unclaimed = unclaimed_among(set(keys.values()))
        for name, (line, text) in lines.items():
            where = f"{file}, line {line}"
            if found := unclaimed.pop(keys[name], None):
                with one_at_a_time:
                    claimed.extend([(keys[name],)])
                yield utterance(name, found, words_of(text, file=file, line=line), where)
            else:
                yield Skipped(name, f"{where}: no such audio file", "Add it, or remove this line.")

    def unclaimed_among(keys: Iterable[str]) -> dict[str, str]:
        paths = {key: as_name(path) for key, path in audio.rows_of(keys)}
        taken = {key for (key,) in claimed.rows_of(paths)}
        return {key: path for key, path in paths.items() if key not in taken}

    one_at_a_time = threading.Lock()  # Remote chapters are read by several threads.
    chapters = (path for path in source.files if path.lower().endswith(".trans.txt"))
    yield from source.each(chapter, chapters, as_id)
    for rows in in_shards(audio if len(claimed) < len(audio) else ()):
        keys = dict.fromkeys(key for key, _ in rows)
        unclaimed = unclaimed_among(keys)
        claimed.extend(zip(unclaimed))
        for key in filter(unclaimed.__contains__, keys):
            path = unclaimed[key]
            yield utterance(posixpath.basename(key), path, None, source.locate(path))


def _sexes(source: Source) -> dict[str, str | None]:
    for folder in (source.folder, parent(source.folder)):
        if exists(file := join(folder, "SPEAKERS.TXT")):
            rows = [line.split("|") for _, line in read_lines(file) if not line.startswith(";")]
            return {row[0].strip(): sex_of(row[1]) for row in rows if len(row) > 1}
    return {}
