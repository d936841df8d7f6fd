"""Discovered units: which unit each segment is, in training and in decoding."""

from dataclasses import dataclass, replace
from typing import ClassVar

from dhmm import locations
from dhmm.arrays import Array
from dhmm.emissions.codebook import Codebook
from dhmm.engine import Engine
from dhmm.extraction import derive_store
from dhmm.frontend.settings import FrontEnd
from dhmm.graphs.graph import PAUSE
from dhmm.methods.unit_discovery.segmentation import (
    Segmentation,
    segment_centroids,
    segmented_store,
    with_phones,
)
from dhmm.models.model import Model
from dhmm.models.parts import Aspect
from dhmm.models.phone_bigram import PhoneNgrams
from dhmm.persistence import persistent
from dhmm.search.beam import Hypothesis, search_graph
from dhmm.search.best_paths import align_graph
from dhmm.search.parts import Searcher
from dhmm.search.task import Task
from dhmm.store.batch import Batch
from dhmm.store.partition import Partition
from dhmm.store.store import Store
from dhmm.training.stage import DataPart, Run


@persistent("unit_inventory")
@dataclass(frozen=True, eq=False)
class Inventory(Searcher, DataPart):
    """A segment is the unit whose centre is nearest to its centroid."""

    NAME = "inventory"
    DEPENDS_ON = (Aspect.UNITS,)

    segmentation: Segmentation
    centres: Array

    DIMENSIONS: ClassVar = {"centres": ("unit", "value")}

    @property
    def names(self) -> tuple[str, ...]:
        """``u000``, ``u001`` and so on."""
        digits = len(str(len(self.centres) - 1))
        return tuple(f"u{unit:0{digits}}" for unit in range(len(self.centres)))

    def named(self, front_end: FrontEnd, segmented: Batch) -> Batch:
        """A segmented batch in which each segment has its unit's name."""
        units = Codebook(self.centres).quantise(segment_centroids(front_end, segmented))
        names = iter(map(self.names.__getitem__, units.tolist()))
        tiers = (
            [segment._replace(label=next(names)) for segment in utterance.phones or ()]
            for utterance in segmented.utterances
        )
        return with_phones(segmented, tiers)

    def training_data(self, model: Model, run: Run) -> Run:
        """A run whose phone labels are these units."""
        segmented = segmented_store(run, model.front_end, self.segmentation)
        keys = (partition.key for partition in run.whole.partitions)
        shared = (model.front_end, self, dict(zip(keys, segmented.partitions, strict=True)))
        folder, front_end = run.folder("units"), run.whole.front_end
        store = derive_store(run.whole, _relabel, shared, run.engine, folder, front_end=front_end)
        return replace(run, whole=store)

    def recognise(self, model: Model, batch: Batch, task: Task) -> list[list[Hypothesis]] | None:
        """The best path through the plain loop. Anything more is left to the usual search.

        No lattice is made, which on a long recording would take gigabytes.
        """
        if task.n_best > 1 or task.grammar != "phones" or model.has(PhoneNgrams):
            return None
        path = align_graph(model, batch, search_graph(model, task).graph, beam=task.beam)
        found = []
        for row, score in enumerate(path.score.tolist()):
            units = path.words.item[slice(*path.words.offsets[row : row + 2])]
            spans = path.intervals(path.words, row, task.lexicon.words, model.front_end)
            said = tuple(units[units != PAUSE].tolist())
            found.append(
                [Hypothesis(said, score, tuple(s for s in spans if s.label))] if said else []
            )
        return found


def in_own_units(store: Store, model: Model, engine: Engine, work: str) -> Store:
    """A store as a model of discovered units needs it for alignment; for any other, as it is."""
    return Run(store, engine, locations.join(work, "relabelled")).for_model(model).store


def _relabel(
    partition: Partition, shared: tuple[FrontEnd, Inventory, dict[str, Partition]]
) -> Batch:
    front_end, inventory, segmented = shared
    named = inventory.named(front_end, segmented[partition.key].read())
    return named.with_frames(partition.read().frames)
