"""Cluster the segments into units. Later stages see the corpus labelled with those."""

from dataclasses import replace

import numpy as np
from msgspec import structs

from dhmm.emissions.diagonal import DiagonalMixtures
from dhmm.errors import InputError
from dhmm.formats.lexicon import Entry
from dhmm.frontend.settings import FrontEnd
from dhmm.graphs.lexicon import Lexicon
from dhmm.graphs.topology import SILENCE, Topology, left_to_right
from dhmm.graphs.tying import Tying
from dhmm.methods.unit_discovery.inventory import Inventory, segment_centroids
from dhmm.methods.unit_discovery.relabelling import segmented_store
from dhmm.models.model import Model
from dhmm.store.partition import Partition
from dhmm.training.kmeans import KMeans, Points, kmeans
from dhmm.training.stage import Run, Stage


class Cluster(Stage, frozen=True, tag="cluster"):
    """K-means of the segments' centroids into so many ``units``, whose HMMs are still to start.

    Silence is among them, so the model never pauses.
    """

    units: int = 128
    seed: int = 0

    def __post_init__(self) -> None:
        if self.units < 2 or self.seed < 0:
            raise InputError("there are 2 units or more, and the seed is 0 or more")

    def apply(self, model: Model, run: Run) -> Model:
        if "segmentation" not in model.parts:
            raise InputError("cluster needs segments", remedy="Put level_building before it.")
        segmentation = model.parts["segmentation"]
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
        note = f"{self.units:,} units, of {np.median(found.counts):,.0f} segments at the median"
        return _in_units(model, inventory).noted(self.name, note)


def _centroids(partition: Partition, front_end: FrontEnd) -> Points:
    return Points(segment_centroids(front_end, partition.read()))


def _in_units(model: Model, inventory: Inventory) -> Model:
    """The model without all that it knew of its former units."""
    entries = [Entry(name, (name,)) for name in inventory.names]
    lexicon = Lexicon.of(entries, (SILENCE, *inventory.names), "labels")
    lexicon = replace(lexicon, pause_after=0 * lexicon.pause_after, pause=0.0, edge_pause=0.0)
    topology = Topology.from_matrices(dict.fromkeys(lexicon.units, left_to_right(1)))
    ones = np.ones(len(getattr(model.emissions, "centre", range(model.front_end.width))))
    kept = {name: model.parts.get(name) for name in ("detectors", "held_out")}
    return Model(
        model.front_end,
        lexicon,
        topology,
        Tying.untied(topology),
        DiagonalMixtures.flat(topology.n_states, 0 * ones, ones),
        model.transforms,
        decoding=structs.replace(model.decoding, grammar="phones", n_trained_words=0),
        history=model.history,
    ).with_parts(inventory=inventory, **kept)
