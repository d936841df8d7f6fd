"""Two workers against one on 10 hours, Dask's share of a pass, and the bytes that it moves."""

import pickle
import time
from functools import partial

import psutil

from benchmarks import harness
from benchmarks.repeated import one_pass, prepared, repeated
from dhmm.engine import ledger, open_engine
from dhmm.engine.cluster import plan
from dhmm.engine.tree import Span
from dhmm.models.storage import load_model
from dhmm.training.expectation import BEAM, expect
from dhmm.training.passes import expectation_of, for_workers
from dhmm.training.stage import Run


def run() -> None:
    source, location = prepared()
    model = load_model(location)
    with harness.scratch() as folder:
        store = repeated(source, 10, folder)
        with open_engine(workers=1) as single, open_engine(workers=2) as engine:
            statistics = expect(store.partitions[0], (model, False, BEAM))
            turns = [  # By turns, since a shared machine's speed drifts.
                [one_pass(model, store, each, folder) for each in (single, engine)]
                for _ in range(10)
            ]
            alone, both = map(min, zip(*turns, strict=True))

            cluster = engine.cluster()

            def watched_pass() -> tuple[float, float]:
                before = _loopback_bytes()
                with ledger.kept() as kept:
                    expectation_of(model, Run(store, engine))
                (call,) = kept.calls
                return 1 - call.cost.time.wall / call.waited.wall / 2, _loopback_bytes() - before

            passes = sorted(watched_pass() for _ in range(15))
            (outside, moved), best, worst = passes[7], passes[0][0], passes[-1][0]

            def nothing(count: int = 2) -> None:
                cluster.item_seconds.clear()  # A pass of unknown cost is cut into the most tasks.
                engine.map_reduce(lambda item, _: 0, range(count), name="nothing")

            empty = harness.best_time(nothing, repeats=10)
            few, many = (
                harness.best_time(partial(nothing, count), repeats=10, clock=time.process_time)
                for count in (2, 16)
            )
            task = (many - few) / (len(plan(Span(0, 16), 2, None)) - len(plan(Span(0, 2), 2, None)))
    rows = [
        ("Two workers against one", f"{alone.clock / both.clock:.2f}×"),
        ("Workers' time outside tasks, idleness included: median of 15 passes", f"{outside:.1%}"),
        ("The same, in the best and the worst of them", f"{best:.1%}, {worst:.1%}"),
        ("The client and scheduler's share of processor time", f"{both.own / both.processor:.1%}"),
        ("Processor time a frame, one worker", f"{1e6 * alone.processor / store.n_frames:.2f} µs"),
        ("A pass that does nothing", f"{1e3 * empty:.0f} ms"),
        ("A task, in the client and scheduler", f"{1e3 * task:.1f} ms"),
        ("Gaussians", f"{model.emissions.n_components:,}"),
        ("The model, as sent", f"{len(pickle.dumps(for_workers(model))) / 1e6:.1f} MB"),
        ("Statistics, as sent", f"{len(pickle.dumps(statistics)) / 1e6:.1f} MB"),
        ("Moved over sockets in a pass", f"{moved / 1e6:.0f} MB"),
        ("Frames in the store", f"{4 * store.n_frames * store.width / 1e6:.0f} MB"),
    ]
    harness.print_table(["10 hours", ""], rows)


def _loopback_bytes() -> int:
    counters = psutil.net_io_counters(pernic=True)
    return sum(each.bytes_sent for name, each in counters.items() if name.startswith("lo"))
