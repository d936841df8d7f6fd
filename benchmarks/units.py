"""Detectors, segments and discovered units on the unseen speakers of timit-sample."""

import re
from collections import defaultdict

import numpy as np

import dhmm
from benchmarks.harness import print_table, scratch, timit_folds

SIZES = (128, 256, 512, 1024)
RECIPE = str(dhmm.recipes("units"))


def changed(text, pattern, replacement):
    text, count = re.subn(pattern, lambda _: replacement, text)
    assert count, pattern
    return text


def recipe(detectors, *, units=128, flat=False, gaussians=3):
    """The shipped recipe with another stage for the detectors, or with none."""
    text = changed(RECIPE, r'\{ stage = "tandem".*', detectors)
    text = changed(text, "units = 128", f"units = {units}")
    text = changed(text, "components = 3", f"components = {gaussians}")
    return changed(changed(text, r'\{ stage = "segments".*', ""), r"#   \{", "{") if flat else text


def variants(model):
    """The recipe of each row and way of training. The detectors are those of ``model``."""
    tandem, alone = (f'{{ stage = "{s}", model = "{model}" }},' for s in ("tandem", "detectors"))
    for flat in False, True:
        for size in SIZES:
            yield f"{size:,}", flat, recipe(tandem, units=size, flat=flat)
        yield "128, HMMs on cepstra alone", flat, recipe(alone, flat=flat)
        yield "128, no detectors", flat, recipe("", flat=flat)
    for gaussians in 1, 2:
        yield f"128, {gaussians} a state", False, recipe(tandem, gaussians=gaussians)


def measure(split, folder, agreements, scores):
    train, test, first = folder / "train", folder / "test", folder / "first"
    dhmm.features(split.train, train, recipe="units", workers=1)
    dhmm.features(split.test, test, recipe="units", workers=1)
    dhmm.train(train, first, recipe="units", workers=1)
    for number, (row, flat, text) in enumerate(variants(first)):
        file, model, out = (folder / f"{number}{end}" for end in (".toml", "-model", "-out"))
        file.write_text(text, encoding="utf-8")
        dhmm.train(train, model, recipe=file, workers=1)
        if not flat:  # Both ways train on the same inventory.
            agreements[row].append(
                dhmm.units(model, test, folder / row, plots=0, workers=1).agreement
            )
        dhmm.decode(model, test, out, workers=1)
        scores[row, flat].append(dhmm.score(folder / row / "text", out / "text"))


def mean(values, digits=1):
    return f"{np.mean([value for value in values if value is not None]):.{digits}f}"


def recognised(scores):
    if not scores:
        return ""
    total, correct, inserted = np.sum([(s.total, s.correct, s.insertions) for s in scores], axis=0)
    return f"{100 * correct / total:.1f} / {100 * (correct - inserted) / total:.1f}"


def run():
    agreements, scores = defaultdict(list), defaultdict(list)
    with scratch() as folder:
        for split in timit_folds(folder):
            measure(split, folder / f"{split.name}-work", agreements, scores)
    folds = agreements["128"]
    rows = [(f, mean(a.balanced_accuracy[f] for a in folds)) for f in folds[0].balanced_accuracy]
    rows.append(("mean", mean(a.mean_balanced_accuracy for a in folds)))
    print_table(["Feature", "Balanced accuracy, %"], rows)

    rows = []
    for name, found in ("posteriors", folds), ("cepstra", agreements["128, no detectors"]):
        for way, field in ("level building", "cuts"), ("evenly spaced", "even_cuts"):
            cuts = [getattr(each, field) for each in found]
            rates = mean(each.precision for each in cuts), mean(each.recall for each in cuts)
            rows.append((name, way, mean((a.segments_per_phone for a in found), 2), *rates))
    print_table(["Evidence", "Cuts", "Segments a phone", "Precision, %", "Recall, %"], rows)

    print(f"The phones' entropy is {mean((a.phone_entropy for a in folds), 2)} bits a frame.\n")
    print_table(
        [
            "Units",
            "Flat start: correct / accurate, %",
            "From the labels' times",
            "Information, bits",
        ],
        (
            (row, *map(recognised, (scores[row, True], scores[row, False])), information)
            for row, found in agreements.items()
            for information in [mean((a.mutual_information for a in found), 2)]
        ),
    )
