"""What detectors learn from: the corpus's phone labels, or else a model's alignments."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dhmm.arrays import Array
from dhmm.frontend.settings import FrontEnd
from dhmm.methods.unit_discovery.articulation.networks import Examples
from dhmm.methods.unit_discovery.detectors import FeatureTable
from dhmm.methods.unit_discovery.labelled_frames import labelled_frames
from dhmm.models.model import Model
from dhmm.persistence import digest
from dhmm.store.batch import Batch
from dhmm.store.cache import cached
from dhmm.store.partition import Partition
from dhmm.training.expectation import align_partition


@dataclass(frozen=True, eq=False)
class Teacher:
    """``aligner`` labels the utterances that have no labels."""

    front_end: FrontEnd
    table: FeatureTable
    aligner: Model | None

    @cached_property
    def digest(self) -> str:
        return digest([self.front_end, self.table, self.aligner])


@cached
def examples_of(partition: Partition, teacher: Teacher) -> tuple[Examples, dict[str, int]]:
    """A partition's examples, and how many frames have each label that the table lacks."""
    base, front_end = partition.read(), teacher.front_end
    frames = front_end.finish(base.frames, base.offsets, base.speakers)
    statics = np.ascontiguousarray(frames[:, : front_end.base_width])
    labels, label = _phones(partition, base, teacher)
    phone = teacher.table.rows_of(labels)[label]
    rows, strangers = np.flatnonzero(phone >= 0), label[(phone < 0) & (label >= 0)]
    examples = Examples(statics, base.offsets, rows, teacher.table.present[phone[rows]])
    return examples, dict(Counter(labels[each] for each in strangers.tolist()))


def _phones(partition: Partition, base: Batch, teacher: Teacher) -> tuple[list[str], Array]:
    """Labels, and each frame's among them or -1."""
    labels, _, label = labelled_frames(teacher.front_end, base)
    unlabelled = np.repeat([not each.phones for each in base.utterances], np.diff(base.offsets))
    if teacher.aligner is not None and unlabelled.any():
        topology, state = (
            teacher.aligner.topology,
            align_partition(partition, teacher.aligner)[1].state,
        )
        label = np.where(unlabelled & (state >= 0), len(labels) + topology.unit_of[state], label)
        labels += topology.units
    return labels, label
