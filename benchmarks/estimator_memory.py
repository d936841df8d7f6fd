"""The peak memory of a process that fits and decodes many states, or one very long sequence."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import dhmm
from benchmarks.harness import peak_megabytes, print_table

CASES = (500, 60_000, 10), (5, 10_000_000, 3)


def measure(n_states: int, n_frames: int, width: int) -> list[object]:
    random = np.random.default_rng(0)
    X = random.normal(0, 2, (n_states, width))[random.integers(n_states, size=n_frames // 10)]
    X = np.repeat(X, 10, axis=0)
    X += random.normal(size=X.shape)
    model = dhmm.GaussianHMM(n_states, n_iter=2, random_state=0).fit(X)
    fitted = peak_megabytes()
    model.predict(X)
    return [n_states, f"{n_frames:,}", width, fitted, peak_megabytes()]


def run() -> None:
    header = ["States", "Frames", "Values a frame", "Peak after fit, MiB", "After predict, MiB"]
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        print_table(header, [pool.submit(measure, *case).result() for case in CASES])
