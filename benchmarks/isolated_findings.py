"""The papers' findings on FSDD, as errors of pairs of recipes on the same 2,100 clips."""

import csv
from pathlib import Path

from scipy.stats import binomtest

import dhmm
from benchmarks.digits import PATTERN, clips, linked
from benchmarks.harness import print_table, scratch
from dhmm.training.recipe import recipe_text

#: Recipes made from a shipped one, by changing one piece of its text.
VARIANTS = {
    "gam-durations": ("gam", "energy_weight = 1.5", "energy_weight = 0"),
    "gam-plain": ("gam", '{ stage = "state_histograms"', "#"),
    "bakis-plain": ("bakis", '{ stage = "duration_mixtures"', "#"),
}
PAIRS = [
    ("gam", "pgam"),
    ("gam-durations", "gam-plain"),
    ("gam", "gam-durations"),
    ("gam", "gam-plain"),
    ("bakis", "bakis-plain"),
    ("bw-zk", "bw-flat"),
    ("bw-zk", "zki"),
    ("zki", "zkni"),
]


def recipe(name: str, folder: Path) -> str:
    if name not in VARIANTS:
        return name
    shipped, old, new = VARIANTS[name]
    assert old in recipe_text(shipped)
    (folder / name).write_text(recipe_text(shipped).replace(old, new))
    return str(folder / name)


def run() -> None:
    wrong: dict[str, set[str]] = {name: set() for pair in PAIRS for name in pair}
    with scratch() as folder:
        train = linked(folder / "train", clips(range(5, 15)))
        test = linked(folder / "test", clips(range(15, 50)))
        recipes = [recipe(name, folder) for name in wrong]
        dhmm.compare(train, folder / "out", recipes=recipes, test=test, pattern=PATTERN)
        for trial in csv.DictReader((folder / "out" / "trials.csv").read_text().splitlines()):
            if trial["said"] != trial["found"]:
                wrong[Path(trial["recipe"]).name].add(trial["utterance"])
    rows = []
    for first, second in PAIRS:
        one, other = wrong[first], wrong[second]
        chance = binomtest(len(one - other), len(one ^ other)).pvalue if one != other else 1.0
        rows.append([first, len(one), second, len(other), float(chance)])
    print_table(["Recipe", "Errors", "Against", "Errors", "p, sign test"], rows)
