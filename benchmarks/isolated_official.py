"""Accuracy of every whole-word recipe on FSDD's official split, clean and in white noise."""

import dhmm
from benchmarks.harness import fsdd_official, print_table, scratch

CLEAN = ("mono", "gam", "pgam", "bakis", "bakis-full", "discrete")
NOISY = ("auto", "robust", "bw-flat", "bw-zk", "zki", "zkni")
SNRS = (40, 30, 20, 10, 0)


def run() -> None:
    with scratch() as folder:
        split, table = fsdd_official(folder), {}
        for recipes, snrs in ((NOISY, SNRS), (CLEAN, ())):
            options = {"recipes": recipes, "snrs": snrs, "test": split.test, "overwrite": True}
            for row in dhmm.compare(split.train, folder / "out", **options).rows:
                table.setdefault(row.recipe, []).append(f"{row.accuracy:.1f}")
    header = ["Recipe", "Clean", *(f"{snr} dB" for snr in SNRS)]
    print_table(header, [[name, *row, *[""] * (6 - len(row))] for name, row in table.items()])
