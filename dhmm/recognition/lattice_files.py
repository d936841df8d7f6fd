"""The lattices in a folder of results: ``lattices/htk/UTTERANCE.slf`` and ``lattices/kaldi/``."""

import gzip
from collections.abc import Iterable, Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import numpy as np

from dhmm.corpus.utterance import Utterance
from dhmm.errors import InputError
from dhmm.formats.lattices import LatticeText, htk_lattice, kaldi_lattice, kaldi_numbers
from dhmm.formats.names import safe_relative_path
from dhmm.formats.slf import Arc, TimedSlf
from dhmm.frontend.settings import FrontEnd
from dhmm.jobs.outputs import Put
from dhmm.recognition.lattices import NO_WORD, Weights, WordLattice
from dhmm.search.task import Task

FOLDER, EXTENSION = "lattices", ".slf"
KALDI_WORDS = f"{FOLDER}/kaldi/words.txt"


class Origin(NamedTuple):
    """Where an utterance lies, for a CTM."""

    recording: str
    channel: str
    start: float


class LatticeWriter:
    """Writes a partition's lattices: each for HTK as it comes, and one archive for Kaldi."""

    def __init__(self, task: Task, front_end: FrontEnd, put: Put) -> None:
        self._task, self._front_end, self._put = task, front_end, put
        self._numbers = kaldi_numbers(task.lexicon.words)
        self._entries: list[bytes] = []

    def add(self, utterance: Utterance, lattice: WordLattice) -> None:
        task, names = self._task, self._task.lexicon.words
        words = [None if word == NO_WORD else names[word] for word in lattice.word.tolist()]
        ends = lattice.source.tolist(), lattice.target.tolist()
        arcs = [*map(Arc, *ends, words, lattice.language.tolist(), lattice.acoustic.tolist())]
        text = LatticeText(utterance.id, arcs, float(task.lm_weight), float(task.word_penalty))
        origin = Origin(utterance.recording, utterance.ctm_channel, utterance.start)
        notes = {name: str(value) for name, value in origin._asdict().items()}
        seconds = self._front_end.seconds_at(lattice.frame).tolist()
        self._put(_htk_file(utterance), _encoded(htk_lattice(text, seconds, notes)))
        entry = kaldi_lattice(text, lattice.frame.tolist(), self._numbers)
        self._entries.append(gzip.compress(_encoded(entry), compresslevel=3, mtime=0))

    def finish(self, number: int) -> None:
        """Members of a gzip file may lie end to end."""
        self._put(_kaldi_file(number), b"".join(self._entries) or gzip.compress(b"", mtime=0))


def lattice_file_names(utterances: Iterable[Utterance], n_partitions: int) -> Iterator[str]:
    """All that may be written. Partitions count from 1, as Kaldi's jobs do."""
    yield KALDI_WORDS
    yield from map(_kaldi_file, range(1, n_partitions + 1))
    yield from map(_htk_file, utterances)


def origin_of(read: TimedSlf) -> Origin:
    """A lattice that another tool wrote is taken for a whole recording."""
    notes = read.notes
    start = notes.real("start") if "start" in notes.fields else 0.0
    return Origin(
        notes.fields.get("recording", read.utterance), notes.fields.get("channel", "1"), start
    )


def weights_in(read: TimedSlf, default: Weights) -> Weights:
    """Those that the lattice was made with, if it says."""
    weight = default.lm_weight if read.lm_weight is None else read.lm_weight
    return Weights(weight, default.word_penalty if read.word_penalty is None else read.word_penalty)


def lattice_from(
    read: TimedSlf, numbers: Mapping[str | None, int], front_end: FrontEnd, *, file: str
) -> WordLattice:
    """``numbers`` has each link's word, or ``NO_WORD``. One more link, of no time, ends it."""
    network, remedy = read.network, "Is this a lattice, and not a grammar?"
    before: dict[int, list[int]] = {node: [] for node in range(network.n_nodes)}
    for arc in network.arcs:
        before[arc.target].append(arc.source)
    try:
        order = [*TopologicalSorter(before).static_order()]
    except CycleError:
        raise InputError("its links go round in a circle", file=file, remedy=remedy) from None
    order.sort(key=lambda node: node != network.start)
    end = network.n_nodes
    place = np.append(np.argsort(order), end)
    arcs = sorted([*network.arcs, Arc(network.end, end, None)], key=lambda arc: place[arc.target])
    source, target = place[[arc.source for arc in arcs]], place[[arc.target for arc in arcs]]
    word = np.array([numbers[arc.word] for arc in arcs], np.int64)
    acoustic = np.array([arc.acoustic for arc in arcs])
    language = np.array([arc.language for arc in arcs])
    seconds = np.array([*(read.seconds[node] for node in order), read.seconds[network.end]])
    frame = np.maximum(np.rint((seconds - front_end.frame_origin) / front_end.frame_shift), 0)
    lattice = WordLattice(source, target, word, acoustic, language, frame.astype(np.int64))
    if (frame[target] - frame[source] < (word != NO_WORD)).any():
        cause = "a link ends before it starts, or a word takes no time"
        raise InputError(cause, file=file, remedy="Are its times (t=) in seconds?")
    possible = (target > 0) & np.isfinite(acoustic + language)
    if not lattice.has_path(possible):
        raise InputError("no path leads from its start to its end", file=file, remedy=remedy)
    return lattice.take(possible)


def _htk_file(utterance: Utterance) -> str:
    return f"{FOLDER}/htk/{safe_relative_path(utterance.id)}{EXTENSION}"


def _kaldi_file(number: int) -> str:
    return f"{FOLDER}/kaldi/lat.{number}.gz"


def _encoded(text: str) -> bytes:
    return text.encode(errors="surrogateescape")
