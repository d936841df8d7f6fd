"""Decoding real vocabularies beside the release: errors, speed, lattices and confidences."""

import json
from pathlib import Path

import numpy as np
from sklearn.metrics import roc_auc_score

import dhmm
from benchmarks.harness import print_table
from benchmarks.large_tasks import NAMES, LargeTask, large_task
from benchmarks.recognisers import folders, trained
from benchmarks.release import TODAY, Version, install_release
from dhmm.corpus.reading import read_corpus
from dhmm.models.storage import is_model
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


def compare(task: LargeTask, release: Version, old: Path, new: Path, out: Path) -> list[list]:
    """A row for the release, and for today's code on its model and on today's."""
    base, figures = measured(release, old, task, out / "release")
    rows = [[task.name, "The release", "The release's", base, 1.0, *figures]]
    for name, model in (("The release's", old), ("Today's", new)):
        seconds, figures = measured(TODAY, model, task, out / "today")
        rows.append([task.name, "Today's", name, seconds, base / seconds, *figures])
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
            task, old = large_task(name, kept), kept / f"{name}-release-model"
            if not is_model(old):
                release.dhmm("train", task.train, old, "--lexicon", task.lexicon)
            new = trained(task.train, kept / f"{name}-auto", task.lexicon)
            searches += compare(task, release, old, new, folder / name)
            made.append(lattices(task, new, folder / name))
        measures = ["Seconds", "Ratio", "Word errors, %", "ROC area", "Calibration error"]
        print_table(["Task", "Search", "Model", *measures], searches)
        measures = ["Oracle errors, %", "Links a second", "Decoding, s", "Rescoring, s"]
        print_table(["Lattices", *measures, "The same text"], made)
