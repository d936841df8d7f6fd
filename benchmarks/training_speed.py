"""Training on AN4 against SphinxTrain, on one core: the whole recipe, and one pass."""

import os
import subprocess
import sys
from pathlib import Path

from benchmarks.harness import AN4_LEXICON, an4, best_time, print_table, scratch
from benchmarks.sphinx import TIED_STATES, SphinxRecipe
from dhmm import features
from dhmm.commands.training_words import training_lexicon
from dhmm.engine import open_engine
from dhmm.formats.lexicon import read_lexicon
from dhmm.store import cache
from dhmm.store.store import Store
from dhmm.training.recipe import load_recipe
from dhmm.training.stage import Run
from dhmm.training.stages.flat_start import FlatStart
from dhmm.training.stages.reestimate import Reestimate
from dhmm.training.stages.tree import Tree
from dhmm.training.trainer import blank_model, run_stages

UNITS = 34  # SphinxTrain's tied states come on top of three for each of these.


def train_auto(folder: Path) -> None:
    options = ["--lexicon", AN4_LEXICON, "--workers", "1", "--overwrite"]
    command = [sys.executable, "-m", "dhmm", "train", an4().train, folder, *options]
    subprocess.run(command, check=True, capture_output=True)


def pass_times(folder: Path) -> tuple[float, float]:
    """Of a model like SphinxTrain's: from the store alone, and as passes after the first go."""
    features(an4().train, folder, workers=1)
    store = Store.open(folder)
    lexicon = training_lexicon("phones", store, read_lexicon(AN4_LEXICON))[0]
    stages = [FlatStart(), Reestimate(passes=8), Tree(leaves=TIED_STATES + 3 * UNITS)]
    with open_engine(workers=1) as engine:
        run, blank = Run(store, engine), blank_model(load_recipe("mono"), store, lexicon)
        model = run_stages([*stages, Reestimate(passes=12, per_state=8)], blank, run)

        def later_pass() -> None:
            Reestimate().advance(model, run, 0)

        def first_pass() -> None:
            cache._cache = None
            later_pass()

        return best_time(first_pass, repeats=5), best_time(later_pass, repeats=5)


def run() -> None:
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        with scratch() as folder:
            peer = SphinxRecipe(folder)
            theirs, bw = best_time(peer.train, repeats=1), best_time(peer.last_pass)
            ours = best_time(lambda: train_auto(folder / "auto"), repeats=2)
            first, later = pass_times(folder / "store")
            errors = peer.decode()
    finally:
        os.sched_setaffinity(0, cores)
    rows = [
        ("From audio to the model", ours, theirs),
        ("One pass, reading the store and compiling the graphs", first, bw),
        ("One pass, with frames and graphs kept from the last", later, bw),
    ]
    header = ["Work", "dhmm, s", "SphinxTrain, s", "Ratio"]
    print_table(header, [(*row, row[2] / row[1]) for row in rows])
    print(f"SphinxTrain's model makes {errors:.1f} % word errors.\n")
