"""Accuracy of auto on each FSDD speaker, when it is trained on the five others."""

import numpy as np

import dhmm
from benchmarks.digits import clips
from benchmarks.harness import fsdd_unseen_speakers, print_table, scratch


def run() -> None:
    names, together, alone = [], [], []
    with scratch() as folder:
        for split in fsdd_unseen_speakers(folder):
            names.append(split.name.removeprefix("fsdd-"))
            model, out = folder / split.name / "model", folder / split.name / "out"
            dhmm.train(split.train, model)
            dhmm.decode(model, split.test, out)
            together.append(100 - dhmm.score(split.test, out).error_rate)
            recogniser, own = dhmm.Recogniser(model), [c for c in clips() if c.speaker == names[-1]]
            alone.append(100 * np.mean([recogniser.recognise(c.path).text == c.digit for c in own]))
    rows = {"A speaker's 500 clips together": together, "Each clip alone": alone}
    cells = [[name, *(f"{x:.1f}" for x in (*row, np.mean(row)))] for name, row in rows.items()]
    print_table(["Decoded", *names, "Mean"], cells)
