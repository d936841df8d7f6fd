"""Choose the decoding weights on the speakers that were held out, and give those speakers back.

They are recognised once, and every pair of weights is then tried on the lattices. Their frames are
adapted as in training, by transcripts: an utterance's transform comes from its speaker's others.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from msgspec import structs

from dhmm.arrays import Array
from dhmm.corpus.utterance import Utterance
from dhmm.graphs.lexicon import Lexicon
from dhmm.graphs.transcripts import transcript_of
from dhmm.models.adapter import Adapter
from dhmm.models.calibration import Calibration
from dhmm.models.model import Model
from dhmm.ngrams.estimation import estimate_ngrams
from dhmm.recognition.confidence import evidence_of
from dhmm.recognition.lattices import Weights, WordLattice
from dhmm.recognition.traces import lattice_of
from dhmm.scoring.edits import count_errors, right_words
from dhmm.search.beam import lattice_beam, search, search_graph
from dhmm.search.task import Task, grammar_task, lm_task
from dhmm.spooling.shards import weighed_shards
from dhmm.store.batch import Batch
from dhmm.store.partition import Partition
from dhmm.training.expectation import features_of, said_in
from dhmm.training.stage import Run, Stage
from dhmm.training.stages.hold_out import HeldOut

_LARGEST_LOOP = 1000
_TEXT_FRAMES = 18_000_000  # Fifty hours. The job itself makes a trigram of their transcripts.
# A frame costs about as much to search as to train on, so only a share of the corpus is searched.
_SHARE, _FEWEST_FRAMES = 0.04, 40_000
_FRAMES_A_TASK = 2500
_PATHS = 700  # Fewer than users get: enough to tell one weight from another.

_STEPS = np.arange(-2.0, 5.0)  # from the default. Harder speech wants more of both weights.
_WEIGHT_STEP, _PENALTY_STEP, _LOOP_STEP = 0.15, 10.0, 20.0  # a share of the default; nats; nats
_REACH = 1.5  # steps, over which counts are smoothed
_CHANGING = 0.25  # About this share of errors come and go with the weights, and make the noise.
# Errors level off as the weights rise, and rescoring by durations, which is learnt later, removes
# insertions too. So the nearest good choice is better than the lowest count.
_CAUTION = 0.1
_FEWEST_TO_CALIBRATE = 40  # wrong words, and right ones


class _Heard(NamedTuple):
    said: list[str]
    lattice: WordLattice
    errors: Array  #: [weights that were tried]


class Tune(Stage, frozen=True, tag="tune"):
    """Chooses the decoding weights and calibrates confidences on the speakers of ``hold_out``.

    It chooses ``lm_weight`` and ``word_penalty`` under a trigram of the training text, and with a
    small vocabulary also ``loop_penalty``. Later stages train on those speakers too.
    """

    def apply(self, model: Model, run: Run) -> Model:
        if not run.held_out:
            return model
        tuned = model.without(HeldOut)
        if (grammar := model.decoding.grammar) != "loop":
            return tuned.noted(self.name, f"the grammar {grammar} has no weight to tune")
        pieces = list(_held_out_pieces(model, run))
        tuned = self._under_text(tuned, run, pieces)
        if model.lexicon.spoken.sum() <= _LARGEST_LOOP:
            tuned = self._in_loop(tuned, run, pieces)
        return tuned

    def _under_text(self, model: Model, run: Run, pieces: list[Batch]) -> Model:
        """The trigram is given the held-out words that its text lacks. Without them, short words
        would be heard in their place, and the penalty would be raised against those."""
        lexicon, given = model.lexicon, model.decoding
        parts = run.engine.map(said_in, run.sample(_TEXT_FRAMES), lexicon, name="text")
        text = [_spoken(numbers, lexicon) for said in parts for numbers in said.strings()]
        new = {word for piece in pieces for u in piece.utterances for word in _said(u, lexicon)}
        if not new:
            return model.noted(
                self.name, "the lexicon has no held-out word, so the weights stay at defaults"
            )
        task = lm_task(model, estimate_ngrams(text, vocabulary=sorted(new)))

        def weights_at(weight: float, penalty: float) -> Weights:
            lm_weight = given.lm_weight * (1 + _WEIGHT_STEP * weight)
            return Weights(lm_weight, given.word_penalty + _PENALTY_STEP * penalty)

        tried = [weights_at(*steps) for steps in product(_STEPS, _STEPS)]
        task = replace(task, **weights_at(1, 1)._asdict())  # The middle of those tried.
        if not (heard := _listen(model, run, pieces, task, tried)):
            return model.noted(self.name, "nothing was recognised, so the weights stay at defaults")
        errors = np.sum([each.errors for each in heard], axis=0).reshape(len(_STEPS), -1)
        best = Weights(*(round(each, 1) for each in weights_at(*best_steps(errors))))
        model = replace(model, decoding=structs.replace(given, **best._asdict()))
        note = f"lm_weight {best.lm_weight:g} and word_penalty {best.word_penalty:g}"
        note += _gain(heard, task, weights_at(0, 0), best)
        return _calibrated(
            model.noted(self.name, f"chose {note}, under a trigram of the training text"),
            task,
            heard,
        )

    def _in_loop(self, model: Model, run: Run, pieces: list[Batch]) -> Model:
        task, given = grammar_task(model, "loop"), model.decoding

        def weights_at(penalty: float) -> Weights:
            return Weights(given.lm_weight, given.loop_penalty + _LOOP_STEP * penalty)

        if not (heard := _listen(model, run, pieces, task, [*map(weights_at, _STEPS)])):
            return model
        best = weights_at(*best_steps(np.sum([each.errors for each in heard], axis=0)))
        penalty = round(best.word_penalty, 1)
        note = (
            f"chose loop_penalty {penalty:g}{_gain(heard, task, weights_at(0), best)}, "
            "in a word loop"
        )
        model = replace(model, decoding=structs.replace(given, loop_penalty=penalty))
        return model.noted(self.name, note)


def best_steps(errors: Array) -> list[float]:
    """Where errors, counted at ``_STEPS`` on each axis, are fewest.

    A parabola through the counts nearby gives the errors at each place. The choice is drawn towards
    0 as far as the counts are noisy, and is 0 if no place gains more than their noise.
    """
    counted = np.array([*product(_STEPS, repeat=errors.ndim)])
    places = np.array([*product(np.arange(_STEPS[0], _STEPS[-1] + 0.1, 0.25), repeat=errors.ndim)])
    apart = counted - places[:, None]
    products = (apart[..., :, None] * apart[..., None, :]).reshape(*apart.shape[:2], -1)
    terms = np.concatenate([np.ones((*apart.shape[:2], 1)), apart, products], axis=2)
    nearness = np.exp(-(apart**2).sum(axis=2) / (4 * _REACH**2))
    smoothers = np.linalg.pinv(terms * nearness[..., None], rcond=1e-10)[:, 0] * nearness
    smooth, noise = smoothers @ errors.ravel(), np.sqrt(_CHANGING * errors.min() + 1)
    distance = (places**2).sum(axis=1)
    best = np.argmin(smooth + _CAUTION * noise * distance)
    gain = smooth[distance.argmin()] - smooth.min()
    return places[best if gain > noise else distance.argmin()].tolist()


def _held_out_pieces(model: Model, run: Run) -> Iterator[Batch]:
    """An even sample of the utterances, as the emissions see them, cut up for the workers."""
    unseen = run.whole.select(run.held_out)
    share = min(max(_SHARE * run.whole.n_frames, _FEWEST_FRAMES) / unseen.n_frames, 1.0)
    for batch in run.engine.map(_sample, unseen.partitions, (model, share), name="held out"):
        lengths = np.diff(batch.offsets).tolist()
        yield from map(
            batch.take, weighed_shards(range(len(batch)), lengths.__getitem__, _FRAMES_A_TASK)
        )


def _sample(partition: Partition, shared: tuple[Model, float]) -> Batch:
    model, share = shared
    batch = features_of(partition, model)
    return batch.take(np.diff(np.ceil(share * np.arange(len(batch) + 1))) > 0)


def _said(utterance: Utterance, lexicon: Lexicon) -> list[str]:
    return _spoken(transcript_of(utterance, lexicon).numbers, lexicon)


def _spoken(numbers: list[int], lexicon: Lexicon) -> list[str]:
    return [lexicon.words[word] for word in numbers if lexicon.spoken[word]]


def _listen(
    model: Model, run: Run, pieces: list[Batch], task: Task, tried: list[Weights]
) -> list[_Heard]:
    task = replace(task, max_active=min(task.max_active, _PATHS))
    shared = replace(model.without(Adapter), history=()), task, tried
    return [one for some in run.engine.map(_try, pieces, shared, name="tuning") for one in some]


def _try(batch: Batch, shared: tuple[Model, Task, list[Weights]]) -> list[_Heard]:
    model, task, tried = shared
    graph, heard = search_graph(model, task).graph, []
    traces = search(model, batch, task, lattices=True)
    for utterance, trace in zip(batch.utterances, traces, strict=True):
        if trace is not None:
            said = _said(utterance, model.lexicon)
            lattice = lattice_of(trace, graph, task, lattice_beam(task))
            heard.append(_Heard(said, lattice, _errors(said, lattice, task, tried)))
    return heard


def _errors(said: list[str], lattice: WordLattice, task: Task, tried: list[Weights]) -> Array:
    @cache  # Many weights give the same words.
    def errors_of(words: tuple[int, ...]) -> int:
        return count_errors(said, [task.lexicon.words[word] for word in words]).errors

    return np.array([errors_of(lattice.words_on(lattice.best_path(each))) for each in tried])


def _gain(heard: list[_Heard], task: Task, default: Weights, best: Weights) -> str:
    n_words = sum(len(each.said) for each in heard)
    counts = sum(_errors(each.said, each.lattice, task, [default, best]) for each in heard)
    before, after = 100 * np.asarray(counts) / max(n_words, 1)
    return f": errors in {n_words:,} held-out words go from {before:.1f} % to {after:.1f} %"


def _calibrated(model: Model, task: Task, heard: list[_Heard]) -> Model:
    weights = Weights(model.decoding.lm_weight, model.decoding.word_penalty)
    evidence, right = [], []
    for said, lattice, _ in heard:
        path = lattice.best_path(weights)
        evidence.append(evidence_of(lattice, path, weights, task.lexicon))
        right += right_words(said, [task.lexicon.words[word] for word in lattice.words_on(path)])
    if (fewer := min(sum(right), len(right) - sum(right))) < _FEWEST_TO_CALIBRATE:
        kind = "right" if fewer == sum(right) else "wrong"
        note = f"confidences stay posteriors: {fewer} {kind} words are too few to calibrate them"
        return model.without(Calibration).noted("tune", note)
    calibration = Calibration.fit(np.vstack(evidence), np.array(right))
    return model.with_parts(calibration).noted(
        "tune", f"calibrated the confidences on {len(right):,} held-out words"
    )
