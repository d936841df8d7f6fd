"""A pass of Baum-Welch over 1, 10 and 100 hours on two workers: time a frame, and memory."""

from benchmarks import harness
from benchmarks.repeated import family, one_pass, prepared, repeated
from dhmm.engine import open_engine
from dhmm.models.storage import load_model


def run() -> None:
    source, location = prepared()
    model, rows, costs = load_model(location), [], {}
    with harness.scratch() as folder, open_engine(workers=2) as engine:
        one_pass(model, repeated(source, 0.5, folder), engine, folder)  # It loads the kernels.
        for hours in (1, 10, 100):
            store = repeated(source, hours, folder)
            # Nothing of 100 hours stays in the caches, so there all passes are alike.
            passes = [one_pass(model, store, engine, folder) for _ in range(1 + (hours < 100))]
            costs[hours] = [one.processor / store.n_frames for one in (passes[0], passes[-1])]
            ratios = [f"{a / b:.2f}" for a, b in zip(costs[hours], costs[1], strict=True)]
            client, *others = (harness.peak_megabytes(process.pid) for process in family())
            micro = 1e6 * costs[hours][1]
            rows.append((hours, len(store.partitions), *ratios, micro, client, max(others)))
    header = ["Hours", "Partitions", "First pass", "Later pass", "µs a frame"]
    print("Processor time a frame in all processes, relative to one hour; and peak memory.\n")
    harness.print_table([*header, "Client, MiB", "Largest worker, MiB"], rows)
