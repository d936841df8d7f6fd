"""The stores that discovering units leaves in a run's folder: segmented, and then relabelled.

Both are functions of the model's parts, so a run that has lost them makes them again.
"""

from dataclasses import replace

from dhmm import locations
from dhmm.engine import Engine
from dhmm.errors import DhmmError
from dhmm.extraction import derive_store
from dhmm.frontend.settings import FrontEnd
from dhmm.methods.unit_discovery.inventory import Inventory, Segmentation
from dhmm.models.model import Model
from dhmm.store.batch import Batch
from dhmm.store.partition import Partition
from dhmm.store.store import Store
from dhmm.training.stage import Run


def segmented_store(run: Run, front_end: FrontEnd, segmentation: Segmentation) -> Store:
    """The evidence of every speaker, held out or not, with segments in place of the phones."""
    store, folder = run.whole or run.store, _folder(run, "segments")
    shared = (front_end, segmentation)
    return derive_store(store, _segment, shared, run.engine, folder, front_end=None)


def relabelled(run: Run, model: Model) -> Run:
    """A run whose phone labels are the units of the part ``inventory``, if the model has one."""
    inventory = model.parts.get("inventory")
    if inventory is None:
        return run
    segmented = segmented_store(run, model.front_end, inventory.segmentation)
    keys = (partition.key for partition in run.store.partitions)
    shared = (model.front_end, inventory, dict(zip(keys, segmented.partitions, strict=True)))
    folder, front_end = _folder(run, "units"), run.store.front_end
    store = derive_store(run.store, _relabel, shared, run.engine, folder, front_end=front_end)
    return replace(run, store=store)


def in_own_units(store: Store, model: Model, engine: Engine, work: str) -> Store:
    """A store as a model of discovered units needs it for alignment; for any other, as it is."""
    return relabelled(Run(store, engine, locations.join(work, "relabelled")), model).store


def _folder(run: Run, name: str) -> str:
    if run.work is None:
        raise DhmmError("discovering units needs a folder to work in")
    return locations.join(run.work, name)


def _segment(partition: Partition, shared: tuple[FrontEnd, Segmentation]) -> Batch:
    return shared[1].segmented(shared[0], partition.read())


def _relabel(
    partition: Partition, shared: tuple[FrontEnd, Inventory, dict[str, Partition]]
) -> Batch:
    front_end, inventory, segmented = shared
    named = inventory.named(front_end, segmented[partition.key].read())
    return named.with_frames(partition.read().frames)
