"""The memory of every process, and the job's own time, in training with 200,000 Gaussians."""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
from msgspec import to_builtins

from benchmarks import harness
from benchmarks.processes import Processes
from benchmarks.repeated import prepared, repeated
from dhmm.engine import ledger, open_engine
from dhmm.models.model import Model
from dhmm.models.storage import load_model, save_model
from dhmm.persistence import digest
from dhmm.store.store import Store
from dhmm.training.checkpoint import Checkpoint, write_checkpoint
from dhmm.training.stage import Run
from dhmm.training.stages.lda import Lda
from dhmm.training.stages.reestimate import Reestimate
from dhmm.training.stages.sat import Sat
from dhmm.training.stages.tree import Tree
from dhmm.training.trainer import inputs_digest, run_stages
from dhmm.version import VERSION

_STATES, _PER_STATE = 6000, 34
_PARTITIONS = 4  # They have the size that 1,000 hours get, and so many overfill the caches.
#: The model has an adapter, splits after the first pass, and ends with unadapted emissions.
_STAGES = (Sat(), Reestimate(passes=2, per_state=_PER_STATE))


def large_model(source: Path, small: Model) -> Model:
    """As a recipe has it at its second ``sat``, but grown at a stroke."""
    with open_engine(workers=1) as engine:
        stages = [Lda(), Tree(leaves=_STATES, fewest_frames=10)]
        model = run_stages(stages, small, Run(Store.open(source), engine))
    emissions = model.emissions.split(np.full(model.emissions.n_emissions, _PER_STATE - 1))
    return replace(model, emissions=emissions, unadapted=emissions)


def job(location: str, work: str, options: str) -> None:
    """Go on from the checkpoint in ``work``, save the model, and print what it took."""
    with open_engine(**json.loads(options)) as engine, ledger.kept() as kept:
        run = Run(Store.open(location), engine, work)
        model = run_stages(_STAGES, load_model(prepared()[1]), run)
        save_model(model, f"{work}/model")
        children = psutil.Process().children(recursive=True)
        workers = [harness.peak_megabytes(child.pid) for child in children]
    last = [call for call in kept.calls if call.name == "E-step"][-1]
    own = sum(time.processor for (title, _), time in kept.own.items() if title == last.heading)
    found = {
        "job": harness.peak_megabytes(),
        "worker": max(workers, default="-"),
        "sent": last.shared_bytes / 1e6,
        "own": own / _STAGES[-1].passes,
        "components": model.emissions.n_components,
        "bits": digest(model),
    }
    print(json.dumps(found))


def measure(start: Checkpoint, store: Store, folder: Path, workers: int | None) -> dict:
    """With local ``workers``, or else on a cluster of two."""
    work = folder / f"work-{workers}"
    write_checkpoint(str(work / "checkpoint.npz"), start)
    with Processes(folder) as processes:
        command = (sys.executable, "-m", "benchmarks.large_model", store.location, work)
        if workers:
            printed = processes.run(*command, json.dumps({"workers": workers}))
            return json.loads(printed.splitlines()[-1]) | {"scheduler": "-"}
        scheduler, address = processes.scheduler()
        started = [processes.worker(address, "--memory-limit", "1GiB") for _ in range(2)]
        for worker in started:
            processes.joined(worker)
        printed = processes.run(*command, json.dumps({"scheduler": address}))
        return json.loads(printed.splitlines()[-1]) | {
            "scheduler": harness.peak_megabytes(scheduler.pid),
            "worker": max(harness.peak_megabytes(worker.pid) for worker in started),
        }


def run() -> None:
    source, location = prepared()
    small = load_model(location)
    setups = {"A cluster, `--memory-limit 1GiB`": None, "`--workers 2`": 2, "`--workers 1`": 1}
    with harness.scratch() as folder:
        store = repeated(source, 1000, folder, most_partitions=_PARTITIONS)
        inputs, model = inputs_digest(_STAGES, small, store), large_model(source, small)
        start = Checkpoint(inputs, "", VERSION, to_builtins(_STAGES), 0, 0, model, {})
        found = {name: measure(start, store, folder, count) for name, count in setups.items()}
    columns = ("components", "job", "scheduler", "worker", "sent", "own")
    header = ["Gaussians", "Job, MiB", "Scheduler, MiB", "A worker, MiB", "Sent a pass, MB"]
    harness.print_table(
        ["Engine", *header, "The job's own time a pass, s"],
        [(name, *map(each.get, columns)) for name, each in found.items()],
    )
    print(f"Distinct models: {len({each['bits'] for each in found.values()})}\n")


if __name__ == "__main__":
    job(*sys.argv[1:])
