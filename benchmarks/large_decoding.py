"""Real vocabularies beside the release: errors, speed, lattices and confidences.

A version's first training on a machine includes compiling its kernels.
"""

import json
from pathlib import Path

import numpy as np
from sklearn.metrics import roc_auc_score

import dhmm
from benchmarks.harness import print_table
from benchmarks.large_tasks import NAMES, LargeTask, large_task
from benchmarks.recognisers import folders
from benchmarks.release import TODAY, Version, install_release
from dhmm.corpus.reading import read_corpus
from dhmm.scoring.edits import right_words

_BINS = 10


def judged_words(corpus: Path, out: Path) -> tuple[np.ndarray, np.ndarray]:
    """Whether each word of the CTM is right, and its confidence. A recording is one utterance."""
    heard: dict[str, list[list[str]]] = {}
    for recording, *fields in map(str.split, (out / "words.ctm").read_text().splitlines()):
        heard.setdefault(recording, []).append(fields[3:])
    right, confidences = [], []
    for each in read_corpus(corpus).utterances:
        found = heard.get(each.recording, [])
        right += right_words([w.lower() for w in each.words], [w.lower() for w, _ in found])
        confidences += [float(confidence) for _, confidence in found]
    return np.array(right), np.array(confidences)


def calibration_error(right: np.ndarray, confidences: np.ndarray) -> float:
    """The gap between mean confidence and share of right words, averaged over ten bins."""
    bins = np.minimum((confidences * _BINS).astype(int), _BINS - 1)
    return float(np.abs(np.bincount(bins, confidences - right)).sum() / len(right))


def decode(version: Version, model: Path, corpus: Path, lm: Path, out: Path, *flags: str):
    options = "--lm", lm, "--workers", 1, "--overwrite", "--json", *flags
    return version.dhmm("decode", model, corpus, out, *options)


def measured(
    version: Version, model: Path, task: LargeTask, out: Path
) -> tuple[float, list[float]]:
    """Processor seconds from the audio, once one clip has had the kernels compiled; and the word
    errors, the area under the ROC curve and the calibration error."""
    clip = next(iter(read_corpus(task.test).utterances)).audio
    decode(version, model, Path(clip), task.lm, out)
    seconds = decode(version, model, task.test, task.lm, out).seconds
    marks = judged_words(task.test, out)
    errors = dhmm.score(task.test, out / "text").error_rate
    return seconds, [errors, roc_auc_score(*marks), calibration_error(*marks)]


def trained_and_measured(
    version: Version, recipe: str, task: LargeTask, folder: Path
) -> list[float]:
    """Processor seconds of training and of decoding, and then the other figures of ``measured``."""
    options = "--lexicon", task.lexicon, "--recipe", recipe, "--workers", 1
    training = version.dhmm("train", task.train, folder / "model", *options).seconds
    decoding, figures = measured(version, folder / "model", task, folder / "out")
    return [training, decoding, *figures]


def compare(task: LargeTask, release: Version, folder: Path) -> list[list]:
    """A row for the release, and for each of today's recipes."""
    old = trained_and_measured(release, "auto", task, folder / "release")
    rows = [[task.name, "The release", *old, 1.0, 1.0]]
    for recipe in ("auto", "best"):
        new = trained_and_measured(TODAY, recipe, task, folder / recipe)
        rows.append([task.name, f"`{recipe}`", *new, old[0] / new[0], old[1] / new[1]])
    return rows


def lattices(task: LargeTask, model: Path, out: Path) -> list[object]:
    made = decode(TODAY, model, task.test, task.lm, out / "lattices", "--lattices")
    options = "--lm", task.lm, "--workers", 1, "--overwrite"
    again = TODAY.dhmm("rescore", model, out / "lattices", out / "rescored", *options)
    texts = [(out / name / "text").read_text() for name in ("lattices", "rescored")]
    result = json.loads(made.output)
    links = sum(file.read_text().count("\nJ=") for file in (out / "lattices").rglob("*.slf"))
    same = "yes" if texts[0] == texts[1] else "no"
    density = links / result["seconds"]
    return [task.name, result["oracle_error_rate"], density, made.seconds, again.seconds, same]


def run() -> None:
    with folders() as (kept, folder):
        release, searches, made = install_release(kept), [], []
        for name in NAMES:
            task = large_task(name, kept)
            searches += compare(task, release, folder / name)
            made.append(lattices(task, folder / name / "auto" / "model", folder / name))
        times = ["Training, s", "Decoding, s"]
        measures = ["Word errors, %", "ROC area", "Calibration error"]
        print_table(["Task", "Recipe", *times, *measures, "Training, ×", "Decoding, ×"], searches)
        measures = ["Oracle errors, %", "Links a second", "Decoding, s", "Rescoring, s"]
        print_table(["Lattices", *measures, "The same text"], made)
