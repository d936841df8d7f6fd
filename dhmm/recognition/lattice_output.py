"""Decoding with lattices, which the workers write as they go."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from dhmm.corpus.utterance import Utterance
from dhmm.engine import Engine
from dhmm.errors import InputError
from dhmm.formats.lattices import kaldi_numbers, kaldi_words
from dhmm.graphs.lexicon import Lexicon
from dhmm.jobs.claim import Claim
from dhmm.jobs.outputs import Permit, Unwritten, permit_for, write_rest
from dhmm.jobs.resuming import map_resumably
from dhmm.models.model import Model
from dhmm.recognition.lattice_files import KALDI_WORDS, LatticeWriter
from dhmm.recognition.output import Lines, Recognised
from dhmm.recognition.recognise import listen
from dhmm.search.parts import Searcher
from dhmm.search.task import Task
from dhmm.store.partition import Partition

_OUTSIDE = -2  # A word of a transcript that is on no link.
_LARGEST_ORACLE = 20_000_000  # words times nodes, at 8 bytes each: about five minutes of speech
_Done = tuple[Lines, int, int, Unwritten]  # With the oracle's errors, and the words said.


@dataclass
class Oracle:
    """The errors of the most correct path in each lattice, where there is a transcript."""

    errors: int = 0
    n_words: int = 0

    @property
    def error_rate(self) -> float | None:
        return 100 * self.errors / self.n_words if self.n_words else None


def require_beam_search(model: Model, task: Task) -> None:
    """Other searches leave no lattice."""
    if task.isolated:
        remedy = "Use --n-best to list each clip's likely words, or --grammar loop."
        raise InputError("isolated words have no lattices", remedy=remedy)
    if task.grammar == "phones" and model.parts_like(Searcher):
        cause = "this model has a search of its own for phones, which leaves no lattice"
        raise InputError(cause, remedy="Leave out --lattices.")


def with_lattices(
    engine: Engine,
    partitions: Sequence[Partition],
    model: Model,
    task: Task,
    claimed: Claim,
    done: str,
    oracle: Oracle,
) -> Iterator[Lines]:
    """Each partition's lines, once its lattices are written. They are counted into ``oracle``."""
    words = kaldi_words(kaldi_numbers(task.lexicon.words))
    write_rest(claimed, [(KALDI_WORDS, words.encode(errors="surrogateescape"))])
    numbers = {partition.key: number for number, partition in enumerate(partitions, 1)}
    with permit_for(claimed) as permit:
        shared = model, task, permit, numbers
        for lines, errors, n_words, unwritten in map_resumably(
            engine, _lines_and_lattices, partitions, shared, _Done, done, name="Decoding"
        ):
            write_rest(claimed, unwritten)
            oracle.errors += errors
            oracle.n_words += n_words
            yield lines


def _lines_and_lattices(
    partition: Partition, shared: tuple[Model, Task, Permit, dict[str, int]]
) -> _Done:
    model, task, permit, numbers = shared
    batch, (put, unwritten) = partition.read(), permit.writer()
    writer, found, oracle = LatticeWriter(task, model.front_end, put), [], Oracle()
    heard = listen(model, batch, task, lattices=True)
    for utterance, (hypotheses, lattice) in zip(batch.utterances, heard, strict=True):
        found.append(Recognised.of(utterance, hypotheses, task))
        if lattice is not None:
            writer.add(utterance, lattice)
        if utterance.words is not None and task.grammar != "phones":
            said = _said(utterance, task.lexicon)
            if lattice is not None and len(said) * len(lattice.frame) > _LARGEST_ORACLE:
                continue
            oracle.errors += len(said) if lattice is None else lattice.oracle_errors(said)
            oracle.n_words += len(said)
    writer.finish(numbers[partition.key])
    return Lines.of(found, n_best=task.n_best > 1), oracle.errors, oracle.n_words, unwritten


def _said(utterance: Utterance, lexicon: Lexicon) -> list[int]:
    words = lexicon.tokeniser.words(utterance.words or ())
    return [lexicon.index.get(key, _OUTSIDE) for w in words if w.kind != "noise" for key in w.keys]
