"""The cost of HMMs against time warping with 12 templates a word, Juang and Rabiner's baseline."""

import time
from collections.abc import Sequence

import numba
import numpy as np

import dhmm
from benchmarks.digits import PATTERN, clips, linked
from benchmarks.harness import best_time, print_table, scratch
from dhmm.arrays import offsets_of
from dhmm.engine import open_engine
from dhmm.models.storage import load_model
from dhmm.recognition.recognise import best_strings
from dhmm.search.task import grammar_task
from dhmm.store.store import Store


@numba.njit(fastmath={"reassoc", "contract"})
def warp(distances: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """The least sum of ``distances`` [frame, template frame] along each template.

    Each frame stays on its template frame, or moves on by one or by two.
    """
    totals = np.empty(len(offsets) - 1, np.float32)
    for template in range(len(totals)):
        first, length = offsets[template], offsets[template + 1] - offsets[template]
        before = np.full(length + 2, 1e30, np.float32)
        after = before.copy()
        before[2] = distances[0, first]
        for t in range(1, len(distances)):
            row = distances[t, first : first + length]
            for j in range(length):
                after[j + 2] = row[j] + min(before[j + 2], min(before[j + 1], before[j]))
            before, after = after, before
        totals[template] = before[-1]
    return totals


class Templates:
    """Sequences of frames, compared with another by their weighted squared distance."""

    def __init__(self, sequences: Sequence[np.ndarray], scale: np.ndarray) -> None:
        self.scale, self.offsets = scale, offsets_of([len(each) for each in sequences])
        frames = np.concatenate(sequences) / scale
        self.columns = np.vstack(
            [-2 * frames.T, (frames**2).sum(axis=1), np.ones(len(frames), "f4")]
        )

    def distances(self, frames: np.ndarray) -> np.ndarray:
        """The mean distance a frame from each template."""
        frames = frames / self.scale
        rows = np.column_stack([frames, np.ones(len(frames), "f4"), (frames**2).sum(axis=1)])
        return warp(rows @ self.columns, self.offsets) / len(frames)


class TemplateRecogniser:
    """Keeps for each word the examples that best stand for the rest."""

    def __init__(self, examples: dict[str, list[np.ndarray]], templates: int = 12) -> None:
        scale = np.concatenate([each for some in examples.values() for each in some]).std(axis=0)
        self.words, kept = [], []
        for word, sequences in examples.items():
            everything = Templates(sequences, scale)
            distances = np.array([everything.distances(each) for each in sequences])
            chosen = medoids(np.minimum(distances, 10 * len(scale)), templates)
            self.words += [word] * len(chosen)
            kept += [sequences[i] for i in chosen]
        self.templates = Templates(kept, scale)

    def recognise(self, frames: np.ndarray) -> str:
        return self.words[self.templates.distances(frames).argmin()]


def medoids(distances: np.ndarray, count: int) -> list[int]:
    """Columns chosen one by one, each lowering the rows' least distances the most."""
    chosen: list[int] = []
    least = np.full((len(distances), 1), np.inf)
    for _ in range(min(count, len(distances))):
        chosen.append(int(np.minimum(least, distances).sum(axis=0).argmin()))
        least = np.minimum(least, distances[:, chosen[-1:]])
    return chosen


def run() -> None:
    """Both get the frames of the recipe bakis, and choose a word for each clip on one core."""
    with scratch() as folder, open_engine(workers=1):
        for name, takes in (("train", range(5, 15)), ("test", range(15, 25))):
            corpus = linked(folder / name, clips(takes))
            dhmm.features(corpus, folder / f"{name}.store", pattern=PATTERN, workers=1)
        dhmm.train(folder / "train.store", folder / "model", recipe="bakis", workers=1)
        model = load_model(folder / "model")
        train, test = (
            [model.features(part.read()) for part in Store.open(folder / name).partitions]
            for name in ("train.store", "test.store")
        )
        examples: dict[str, list[np.ndarray]] = {}
        for batch in train:
            for row, utterance in enumerate(batch.utterances):
                examples.setdefault(utterance.words[0], []).append(batch.frames_of(row))
        templates, task = TemplateRecogniser(examples), grammar_task(model, "isolated")

        def by_hmm() -> list[str]:
            found = [each for batch in test for each in best_strings(model, batch, task)]
            return [task.lexicon.words[each[0]] if each else "" for each in found]

        def by_warping() -> list[str]:
            return [templates.recognise(b.frames_of(row)) for b in test for row in range(len(b))]

        said = np.array([utterance.words[0] for batch in test for utterance in batch.utterances])
        systems = {
            "HMM": (by_hmm, model.emissions.linear_form.coefficients.size),
            "DTW": (by_warping, templates.templates.columns.size),
        }
        rows = [
            [
                name,
                100 * float(np.mean(said == way())),
                size,
                best_time(way, clock=time.process_time),
            ]
            for name, (way, size) in systems.items()
        ]
    header = ["Recogniser", "Accuracy, %", "Products a frame", "Time against the HMM's"]
    print_table(header, [[*row[:3], row[3] / rows[0][3]] for row in rows])
