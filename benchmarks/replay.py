"""A check of the projection's overheads: a job's calls again, on many real workers.

A small machine cannot compute on 32 workers at once, but it can let them sleep. Each item sleeps
for as long as it computed, and the models and results have the sizes that they had. All else, from
the planning of tasks to the sockets, is the engine's own work.
"""

import statistics
import time

import numpy as np
import psutil

from benchmarks import harness
from benchmarks.critical_path import UNCHANGED, Measured, Overheads, Path, call_path
from benchmarks.processes import cpu_seconds
from dhmm.engine import Engine, ledger, open_engine
from dhmm.engine.ledger import Call

_EMPTY_TASKS = 100


def _sleep(item: tuple[float, int], _: object) -> np.ndarray:
    seconds, n_bytes = item
    time.sleep(seconds)
    return np.ones(n_bytes // 8)


def measure_overheads(engine: Engine, *scheduler: psutil.Process) -> Overheads:
    """The clock's time for an empty call, and the job's and the scheduler's work for a task."""

    def used() -> float:
        return time.process_time() + cpu_seconds(scheduler)

    def one() -> None:
        engine.map_reduce(_sleep, [(0.0, 0)], name="nothing")

    def many() -> None:
        list(engine.map(_sleep, [(0.0, 0)] * _EMPTY_TASKS, name="nothing"))

    call = harness.best_time(one, repeats=10)
    task = harness.best_time(many, repeats=2, clock=used) / _EMPTY_TASKS
    before = used()
    with ledger.kept() as kept:
        for letter in "abcde":  # A sum under a new name is cut into the most tasks.
            engine.map_reduce(_sleep, [(0.0, 0)] * _EMPTY_TASKS, name=f"nothing {letter}")
    n_nodes = sum(2 * each.cost.n_tasks - 1 for each in kept.calls)
    return Overheads(call, task, (used() - before) / n_nodes)


def _replay(call: Call, engine: Engine) -> float:
    cost = call.cost
    longest = min(cost.longest_item.processor, cost.time.processor)
    others = (cost.time.processor - longest) / max(cost.n_items - 1, 1)
    n_bytes = cost.result_bytes // cost.n_tasks
    items = [(others, n_bytes)] * (cost.n_items - 1)
    items.insert(len(items) // 2, (longest, n_bytes))
    shared = np.ones(call.shared_bytes // 8)
    started = time.perf_counter()
    if call.reduces:
        engine.map_reduce(_sleep, items, shared, name=call.name)
    else:
        for _ in engine.map(_sleep, items, shared, name=call.name):
            time.sleep(call.between.processor / cost.n_items)
    return time.perf_counter() - started


def check(commands: list[Measured], n_workers: int) -> None:
    """Print the seconds in each command's calls, as projected and as replayed."""
    rows = []
    with open_engine(workers=n_workers) as engine:
        overheads = measure_overheads(engine)
        for each in commands:
            calls = [call for call in each.calls if call.cost.n_items]
            paths = [
                call_path(call, 1.0, UNCHANGED, n_workers, overheads)
                + Path(own=call.between.processor)
                for call in calls
            ]
            replayed = [_replay(call, engine) for call in calls]
            total = sum(paths, Path())
            ratio = statistics.median(
                seconds / path.seconds for seconds, path in zip(replayed, paths, strict=True)
            )
            rows.append((each.command, len(calls), total.even, total.seconds, sum(replayed), ratio))
    print(
        f"The measured calls on {n_workers} local workers that sleep in place of computing. An "
        f"empty call takes {1e3 * overheads.call:.0f} ms there, and a task "
        f"{1e3 * overheads.task:.1f} ms in a map and {1e3 * overheads.node:.1f} ms in a sum.\n"
    )
    seconds = ["Seconds, if even", "Projected", "Replayed"]
    harness.print_table(["", "Calls", *seconds, "Replayed ÷ projected, the median call"], rows)
