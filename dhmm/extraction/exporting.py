"""A store's frames as HTK's parameter files or Kaldi's archives, written by the workers."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from dhmm import locations, progress
from dhmm.corpus.utterance import Utterance
from dhmm.engine import Engine
from dhmm.formats.ctm import ctm_lines
from dhmm.formats.htk_labels import Label, mlf_text
from dhmm.formats.htk_parameters import Kind, Parameters, parameter_bytes
from dhmm.formats.htk_text import quote
from dhmm.formats.intervals import Interval
from dhmm.formats.kaldi_archives import entry_bytes
from dhmm.formats.names import safe_relative_path
from dhmm.models.model import Model
from dhmm.store.batch import speaker_of
from dhmm.store.partition import Partition
from dhmm.store.store import Store

_EXTENSIONS = {"MFCC": "mfc", "FBANK": "fbk", "PLP": "plp"}


class Destination(NamedTuple):
    """Kaldi's archives if there is no HTK ``kind``. A ``model`` makes the frames its own."""

    folder: str
    frame_shift: float
    kind: Kind | None
    model: Model | None = None
    compressed: bool = False
    checksum: bool = False


def export_store(store: Store, engine: Engine, to: Destination) -> dict[str, str]:
    """Write the frames, and give the text of each list and table that goes with them."""
    engine.require_visible(to.folder)
    lines: dict[str, str] = {}
    with progress.bar("Writing features", len(store.partitions)) as bar:
        for part in engine.map(_write, list(enumerate(store.partitions, 1)), to, name="export"):
            lines |= part
            bar.advance()
    utterances = sorted(store.utterances(), key=lambda each: each.id)
    files = {"features.scp" if to.kind else "feats.scp": "".join(lines[u.id] for u in utterances)}
    files["utt2spk"] = "".join(f"{each.id} {speaker_of(each)}\n" for each in utterances)
    files |= _master_label_files(utterances) if to.kind else _tables(utterances, to.frame_shift)
    return files


def _write(numbered: tuple[int, Partition], to: Destination) -> dict[str, str]:
    """Each utterance's line in the list."""
    number, partition = numbered
    batch = to.model.features(partition.read()) if to.model else partition.read()
    frames = {each.id: batch.frames_of(row) for row, each in enumerate(batch.utterances)}
    lines = {}
    if to.kind is None:
        file, content = locations.join(to.folder, f"feats.{number}.ark"), bytearray()
        for id in sorted(frames):
            entry, offset = entry_bytes(id, frames[id])
            lines[id] = f"{id} {file}:{len(content) + offset}\n"
            content += entry
        locations.write_bytes(file, bytes(content))
        return lines
    ending = _EXTENSIONS.get(to.kind.base, "htk")
    for id, values in frames.items():
        name, parameters = safe_relative_path(id), Parameters(values, to.frame_shift, to.kind)
        file = locations.join(to.folder, "features", f"{name}.{ending}")
        options = {"compressed": to.compressed, "checksum": to.checksum}
        locations.write_bytes(file, parameter_bytes(parameters, **options))
        line = file if name == id and "/" not in id else f"./{id}.{ending}={file}"
        lines[id] = (quote(line) if {*line} & {*" \"'\\"} else line) + "\n"
    return lines


def _master_label_files(utterances: Sequence[Utterance]) -> dict[str, str]:
    words = {
        each.id: labels_of(each.words, each.word_times)
        for each in utterances
        if each.words is not None
    }
    phones = {each.id: labels_of((), each.phones) for each in utterances if each.phones}
    levels = {"words.mlf": words, "phones.mlf": phones}
    return {name: mlf_text(labels) for name, labels in levels.items() if labels}


def labels_of(tokens: Iterable[str], times: Sequence[Interval] | None) -> list[Label]:
    """Timed labels if there are times, and otherwise the tokens."""
    if not times:
        return [Label(token) for token in tokens]
    return [Label(label, start, end, score) for start, end, label, score in _apart(times)]


def _apart(times: Sequence[Interval]) -> list[Interval]:
    """Two words that share a phone, as TIMIT's may, meet half way through it."""
    parted = list(times)
    for place, (first, second) in enumerate(pairwise(times)):
        if second.start < first.end:
            middle = (max(second.start, parted[place].start) + min(first.end, second.end)) / 2
            parted[place] = parted[place]._replace(end=middle)
            parted[place + 1] = second._replace(start=middle)
    return parted


def _tables(utterances: Sequence[Utterance], frame_shift: float) -> dict[str, str]:
    speakers = defaultdict(list)
    for each in utterances:
        speakers[speaker_of(each)].append(each.id)
    files = {
        "spk2utt": [" ".join([name, *speakers[name]]) + "\n" for name in sorted(speakers)],
        "text": [" ".join([u.id, *u.words]) + "\n" for u in utterances if u.words is not None],
        "words.ctm": [ctm_lines(u.id, _apart(u.word_times)) for u in utterances if u.word_times],
        "phones.ctm": [ctm_lines(u.id, u.phones) for u in utterances if u.phones],
        "frame_shift": [f"{frame_shift:g}\n"],
    }
    return {name: "".join(lines) for name, lines in files.items() if lines}
