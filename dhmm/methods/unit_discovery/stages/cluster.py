"""Cluster the segments into units. Later stages see the corpus labelled with those."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from msgspec import structs

from dhmm.emissions.diagonal import DiagonalMixtures
from dhmm.errors import InputError
from dhmm.formats.lexicon import Entry
from dhmm.frontend.settings import FrontEnd
from dhmm.graphs.lexicon import Lexicon
from dhmm.graphs.topology import SILENCE, Topology, left_to_right
from dhmm.graphs.tying import Tying
from dhmm.methods.unit_discovery.inventory import Inventory
from dhmm.methods.unit_discovery.segmentation import (
    Segmentation,
    segment_centroids,
    segmented_store,
)
from dhmm.models.adapter import Adapter
from dhmm.models.model import Model
from dhmm.models.parts import Aspect
from dhmm.store.partition import Partition
from dhmm.training.kmeans import KMeans, Points, kmeans
from dhmm.training.settings import (
    CountOrZero,
    Limit,
)
from dhmm.training.stage import NEW_HMMS, Contract, Run, Stage, Trait


class Cluster(Stage, frozen=True, tag="cluster"):
    """Clusters the segments' centroids into units by k-means. Their HMMs are still to be started.

    Silence is among the units, so the model never pauses.

    Parameters
    ----------
    units
        The number of clusters.
    seed
        The seed of k-means.
    """

    CONTRACT = Contract(
        needs=(Segmentation,),
        refuses=(Inventory,),
        changes=(Aspect.UNITS, *NEW_HMMS),
        makes=(Inventory, Trait.LABELS),
    )

    units: Annotated[int, Limit("2 or more", lambda value: value >= 2)] = 128
    seed: CountOrZero = 0

    def apply(self, model: Model, run: Run) -> Model:
        segmentation = model[Segmentation]
        store = segmented_store(run, model.front_end, segmentation)
        store = store.select(run.store.speakers)
        n_segments = sum(store.phone_labels.values())
        too_few = InputError(
            f"{n_segments:,} segments, some perhaps alike, are too few for {self.units:,} units",
            file=run.store.corpus,
            remedy="Give more speech, or lower units in the recipe's stage cluster.",
        )
        if n_segments < self.units:
            raise too_few
        settings = KMeans(seed=self.seed)
        found = kmeans(
            run.engine, store.partitions, _centroids, model.front_end,
            sizes=self.units, settings=settings,
        )  # fmt: skip
        if not found.counts.all():
            raise too_few
        inventory = Inventory(segmentation, found.centres[np.argsort(-found.counts, kind="stable")])
        note = f"{self.units:,} units; the median one has {np.median(found.counts):,.0f} segments"
        return _in_units(model, inventory).noted(self.name, note)


def _centroids(partition: Partition, front_end: FrontEnd) -> Points:
    return Points(segment_centroids(front_end, partition.read()))


def _in_units(model: Model, inventory: Inventory) -> Model:
    """The model with the discovered units in place of its own."""
    entries = [Entry(name, (name,)) for name in inventory.names]
    lexicon = Lexicon.of(entries, (SILENCE, *inventory.names), "labels")
    lexicon = replace(lexicon, pause_after=0 * lexicon.pause_after, pause=0.0, edge_pause=0.0)
    topology = Topology.from_matrices(dict.fromkeys(lexicon.units, left_to_right(1)))
    ones = np.ones(len(getattr(model.emissions, "centre", range(model.front_end.width))))
    return replace(
        model.without(Segmentation, Adapter),
        lexicon=lexicon,
        topology=topology,
        tying=Tying.untied(topology),
        emissions=DiagonalMixtures.flat(topology.n_states, 0 * ones, ones),
        decoding=structs.replace(model.decoding, grammar="phones", n_trained_words=0),
    ).with_parts(inventory)
