"""The files beside one recording: which of them is its transcript, and what that says."""

import posixpath
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress

from msgspec.structs import replace

from dhmm.corpus.layouts import annotations, label_files, timit
from dhmm.corpus.source import Found, Source
from dhmm.corpus.transcripts import read_transcript, words_of
from dhmm.corpus.utterance import Utterance
from dhmm.errors import InputError
from dhmm.formats.text import read_text
from dhmm.formats.tiers import Annotation
from dhmm.formats.transcripts.reading import parse_annotation
from dhmm.formats.transcripts.whisper import is_whisper

#: Each extension with the name that it gives a layout, the most trusted first.
LAYOUT_OF = {
    ".phn": "TIMIT",
    ".wrd": "TIMIT",
    ".textgrid": "audio with TextGrids",
    ".eaf": "audio with ELAN files",
    ".cha": "audio with CHAT files",
    ".lab": "audio with .lab files",
    ".txt": "audio with .txt files",
    ".vtt": "audio with subtitles",
    ".srt": "audio with subtitles",
    ".json": "audio with Whisper's JSON",
}
TIERED = (".textgrid", ".eaf", ".cha")
ROUGH = (".vtt", ".srt", ".json")


def is_whisper_file(file: str) -> bool:
    """Other JSON lies beside recordings too."""
    with suppress(InputError):
        return is_whisper(read_text(file))
    return False


def utterances(
    whole: Utterance,
    files: Mapping[str, str],
    entries: Sequence[label_files.Entry],
    source: Source,
    level_of_labs: Callable[[], str],
) -> Iterator[Found]:
    """``files`` has locations by extension, and ``entries`` what CTMs and MLFs say of the audio."""
    if not files.keys().isdisjoint(timit.EXTENSIONS):
        yield timit.labelled(whole, dict(files))
        return
    texts = {
        ending: read_transcript(files[ending]) for ending in (".txt", ".lab") if ending in files
    }
    if label_files.is_timed(texts.get(".lab", "")):
        lab = label_files.read_lab(files[".lab"])
        entries = [*entries, *label_files.settle_levels(level_of_labs(), [lab])]
        del texts[".lab"]
    written = [ending for ending, text in texts.items() if text.strip()]
    tiered = [ending for ending in TIERED if ending in files and not entries]
    rough = [ending for ending in ROUGH if ending in files and not entries]

    def read(ending: str) -> Annotation:
        return parse_annotation(texts.get(ending) or read_text(files[ending]), files[ending])

    if texts:
        whole = replace(whole, words=(), source=files[[*written, *texts][0]])
    if written and (tiered or entries):  # Labels of phones may have their words here.
        with suppress(InputError):
            text = " ".join(line.text for line in read(written[0]).lines)
            whole = replace(whole, words=words_of(text, file=whole.source))
    if entries or not (endings := [*tiered, *written, *rough]):
        yield from label_files.utterances(whole, entries)
        return
    if others := [ending for ending in endings[1:] if ending not in texts]:
        kinds = " and ".join(others)
        source.guess(files[endings[0]], f"it is read, and not the {kinds} of the same name")
    yield from annotations.utterances(whole, read(endings[0]), source)


def without_language(name: str) -> str:
    """Subtitles are often named as ``talk.en.srt`` is. This takes a path less its extension."""
    base, code = posixpath.splitext(name)
    language = code[1:].replace("_", "-").partition("-")[0]
    return base if language.isalpha() and len(language) in (2, 3) else name
