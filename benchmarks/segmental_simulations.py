"""The simulations of Baghdasaryan's sections 4.3 and 4.4, as means over seeds."""

import warnings
from collections.abc import Sequence

import numpy as np

import dhmm
from benchmarks.harness import DATA, print_table, scratch
from benchmarks.simulated_units import SHORTEST, SPEECH_VARIANCES, Simulation, recovered_states
from dhmm.arrays import Array
from dhmm.store.store import Store

SEEDS = range(5)
SENTENCES = 20


def speech_variances() -> Array:
    """Those of the thesis's 25 values, on the TIMIT sample."""
    with scratch() as folder:
        dhmm.features(DATA / "timit-sample", folder / "store", recipe="segmental-thesis", workers=1)
        store = Store.open(folder / "store")
        batches = [partition.read() for partition in store.partitions]
    finished = [store.front_end.finish(b.frames, b.offsets, b.speakers) for b in batches]
    return np.concatenate(finished).var(axis=0, dtype=np.float64)


def state_recovery(speech: Array) -> None:
    cases = {
        "2 values": (87, SPEECH_VARIANCES, False),
        "25 values": (95.2, speech, False),
        "25 dependent values": (47.5, speech, True),
        "The same, all as wide as the first": ("", np.full(25, SPEECH_VARIANCES[0]), True),
    }
    rows = []
    for name, (published, variances, dependent) in cases.items():
        kinds = ("diag", "full")[: 1 + dependent]
        found = [
            recovered_states(s, variances, dependent=dependent, kinds=kinds, fits=6) for s in SEEDS
        ]
        rows.append([name, published, *map(_spread, np.transpose(found)), ""][:5])
    print_table(["Frames in the right state, %", "Thesis", "Truth", "Diagonal", "Full"], rows)


def segmental_tests(speech: Array) -> None:
    def cases(variances: Array, **settings: object) -> list:
        simulations = [Simulation(seed, variances, **settings) for seed in SEEDS]
        return [(each, each.sentences(SENTENCES)) for each in simulations]

    def right(among: list, search: str, **settings: object) -> list[float]:
        if search == "thesis":
            settings = {"rho": 3, "tau": 0.12, "ending": "max"} | settings
        return [each.accuracy(sentences, search, **settings) for each, sentences in among]

    narrow, longer = cases(np.ones(2)), cases(np.ones(2), states=SHORTEST)
    dependent = cases(speech, dependent=True)
    rows = [
        (1, "Known boundaries, variances of 1", 96.2, right(narrow, "known")),
        (1, "Known boundaries, variances of speech", 32.9, right(cases(SPEECH_VARIANCES), "known")),
        (2, "The thesis's search", 62.2, right(narrow, "thesis", rho=4, tau=0.07)),
        (2, "The exact search", "", right(narrow, "exact")),
        (2, "Known boundaries, 7 states a unit", "", right(longer, "known")),
        (2, "The exact search, 7 states a unit", "", right(longer, "exact")),
        (5, "Ending `max`", 62.2, right(narrow, "thesis")),
        (5, "Ending `scaled`", 15.9, right(narrow, "thesis", ending="scaled")),
        (6, "25 dependent values, the thesis's search", 74.4, right(dependent, "thesis")),
        (6, "25 dependent values, the exact search", "", right(dependent, "exact")),
    ]
    header = ["Test", "Frames in the right unit, %", "Thesis", "Here"]
    print_table(header, [[*row[:3], _spread(row[3])] for row in rows])
    sweeps = ("Test 3: ρ", "rho", (0, 1, 2, 3, 4, 6, 10)), ("Test 4: τ", "tau", _THRESHOLDS)
    for title, name, values in sweeps:
        means = [np.mean(right(narrow, "thesis", **{name: value})) for value in values]
        print_table([title, *map(str, values)], [["Frames right, %", *means]])


_THRESHOLDS = (0.01, 0.04, 0.07, 0.1, 0.14, 0.2, 0.4)


def _spread(values: Sequence[float]) -> str:
    return f"{np.mean(values):.1f} ± {np.std(values, ddof=1):.1f}"


def run() -> None:
    speech = speech_variances()
    with warnings.catch_warnings(action="ignore", category=dhmm.DhmmWarning):
        state_recovery(speech)
    segmental_tests(speech)
