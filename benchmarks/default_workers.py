"""`dhmm train` on AN4 with the default number of workers, against one and against two."""

import shutil

from benchmarks import harness
from benchmarks.processes import DHMM, Processes


def run() -> None:
    choices = {"--workers 1": ("--workers", 1), "The default": (), "--workers 2": ("--workers", 2)}
    with harness.scratch() as folder, Processes(folder) as processes:
        command = (*DHMM, "train", harness.an4().train, "model", "--lexicon", harness.AN4_LEXICON)
        seconds = {}
        for name, options in choices.items():
            seconds[name] = harness.best_time(
                lambda options=options: processes.run(*command, *options), repeats=1
            )
            shutil.rmtree(folder / "model")
    rows = [(name, time / seconds["--workers 1"]) for name, time in seconds.items()]
    harness.print_table(["Kernels compiled beforehand", "Time, relative to one worker"], rows)
