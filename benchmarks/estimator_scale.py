"""Dask's collections against NumPy, and one sequence of 100 million frames on two workers."""

import os
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import dask
import dask.array
import numpy as np

import dhmm
from benchmarks.estimator_accuracy import build
from benchmarks.harness import best_time, peak_megabytes, print_table, scratch
from dhmm.engine import open_engine
from dhmm.estimators import passes
from dhmm.estimators.data.datasets import Given, Needs, opened

CHUNK, SEQUENCE, SMALL = 500_000, 1000, 2_000_000
LONG, PASSES = 100_000_000, 3


def fresh() -> Any:
    return dhmm.GaussianHMM(3, random_state=0, tol=-np.inf)


def write_parquet(folder: Path, n_frames: int) -> None:
    import pandas

    folder.mkdir()
    X = build("gaussian-diag", gap=0.5).sample(CHUNK, 0)[0]
    for part in range(n_frames // CHUNK):
        ids = (part * CHUNK + np.arange(CHUNK)) // SEQUENCE
        table = pandas.DataFrame({"a": X[:, 0], "b": X[:, 1], "id": ids})
        table.to_parquet(folder / f"{part:04}.parquet", use_dictionary=["id"])


def speeds(folder: Path) -> None:
    """Ten passes from scratch, on one core. The forms take turns."""
    import dask.dataframe

    table = dask.dataframe.read_parquet(folder).compute().reset_index(drop=True)
    X, lengths = np.ascontiguousarray(table[["a", "b"]]), [SEQUENCE] * (SMALL // SEQUENCE)
    forms = {
        "NumPy": (X, lengths),
        "Dask array, two chunks": (dask.array.from_array(X, chunks=(SMALL // 2, 2)), lengths),
        "Dask array, one sequence": (dask.array.from_array(X, chunks=(CHUNK, 2)), None),
        "Dask DataFrame, with an id": (dask.dataframe.from_pandas(table, chunksize=CHUNK), "id"),
        "Parquet, with an id": (folder, "id"),
    }
    rounds = [
        [
            best_time(lambda form=form: fresh().fit(*form), repeats=1, clock=time.process_time)
            for form in forms.values()
        ]
        for _ in range(3)
    ]
    seconds = np.min(rounds, axis=0).tolist()
    rows = ([name, own, own / seconds[0]] for name, own in zip(forms, seconds, strict=True))
    print_table([f"{SMALL:,} frames", "Processor seconds", "Against NumPy"], rows)


def peak_of_fit(folder: Path, n_frames: int, is_table: bool) -> float:
    model = fresh().set_params(n_iter=2)
    if is_table:
        model.fit(folder, "id")
    else:
        model.fit(dask.array.random.default_rng(0).normal(size=(n_frames, 2), chunks=(CHUNK, 2)))
    return peak_megabytes()


def apart(function: Any, *arguments: Any) -> Any:
    """In a process of its own, which has its own peak of memory."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def long_sequence(folder: Path) -> Any:
    """One sample, again and again, with a different shift each time."""
    return dask.array.concatenate(
        [
            dask.array.from_delayed(dask.delayed(_shifted)(folder, part), (2 * CHUNK, 2), float)
            for part in range(LONG // (2 * CHUNK))
        ]
    )


def _shifted(folder: Path, part: int) -> np.ndarray:
    return np.load(folder / "sample.npy") + 0.1 * np.sin(part)


def _descendants(pid: int) -> list[int]:
    tasks = Path(f"/proc/{pid}/task").iterdir()
    children = [int(each) for task in tasks for each in (task / "children").read_text().split()]
    return [*children, *(each for child in children for each in _descendants(child))]


def _processor_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def expectations(folder: Path, workers: int, is_cut: bool) -> tuple[Any, list[Any]]:
    """An E-step's counts; and of a later pass its time, each process's, and each one's peak."""
    model, X = build("gaussian-diag", gap=0.5), long_sequence(folder)
    parts = model._parts()
    given = Given(X if is_cut else X.compute(scheduler="synchronous"))
    needs = model._needs(parts[1]) if is_cut else Needs()
    with opened(given, needs, workers=workers, keep=True) as (engine, data):
        counts = passes.run(engine, passes.expect, data, parts)
        pids, times = [os.getpid(), *_descendants(os.getpid())], []
        for _ in range(PASSES if is_cut else 1):
            before = [time.perf_counter(), *map(_processor_seconds, pids)]
            passes.run(engine, passes.expect, data, parts)
            times.append(np.array([time.perf_counter(), *map(_processor_seconds, pids)]) - before)
        clock, caller, *others = min(times, key=lambda each: each[0]).tolist()
        peaks = [peak_megabytes(pid) for pid in pids]
    return counts, [clock, caller, max(others, default=0.0), peaks[0], max(peaks[1:], default=0.0)]


def one_long_sequence(folder: Path) -> None:
    np.save(folder / "sample.npy", build("gaussian-diag", gap=0.5).sample(2 * CHUNK, 0)[0])
    cases = {
        "Whole, in memory": (1, False),
        "Cut, one process": (1, True),
        "Two workers": (2, True),
    }
    found = {name: apart(expectations, folder, *case) for name, case in cases.items()}
    whole, alone, shared = (counts for counts, _ in found.values())
    header = [f"An E-step, {LONG:,} frames", "Seconds", "Caller's processor seconds"]
    header += ["Busiest worker's", "Caller's peak, MiB", "A worker's"]
    print_table(header, ([name, *figures] for name, (_, figures) in found.items()))
    gap = max(np.abs(alone[name] / whole[name] - 1).max() for name in whole)
    same = all(np.array_equal(alone[name], shared[name]) for name in whole)
    print(f"Cut against whole: a relative {gap:.0e}. The same bits on two workers: {same}.\n")


def collections(folder: Path) -> None:
    sizes = SMALL, 10 * SMALL
    for size in sizes:
        write_parquet(folder / str(size), size)
    with open_engine(workers=1):
        speeds(folder / str(SMALL))
    rows = (
        [name, *(apart(peak_of_fit, folder / str(n), n, name == "Parquet") for n in sizes)]
        for name in ("Dask array", "Parquet")
    )
    print_table(["The caller's peak, MiB", *(f"{size:,} frames" for size in sizes)], rows)


def run() -> None:
    with scratch() as folder:
        collections(folder)
        one_long_sequence(folder)
