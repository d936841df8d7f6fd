"""Detectors' outputs as extra features: a tandem system (Hermansky, Ellis and Sharma, 2000)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dhmm.arrays import Array
from dhmm.methods.unit_discovery.detectors import Detectors
from dhmm.models.model import Transform
from dhmm.persistence import persistent
from dhmm.store.batch import Batch


@persistent("tandem")
@dataclass(frozen=True, eq=False)
class Tandem:
    """Adds the principal components of the detectors' log-odds to the end of each frame.

    The detectors see the frames as they come, and the rest passes through the ``others`` first.
    """

    detectors: Detectors
    mean: Array  #: [feature]
    components: Array  #: [feature, component]
    others: tuple[Transform, ...] = ()

    DIMENSIONS: ClassVar = {"mean": ("feature",), "components": ("feature", "component")}

    def apply(self, batch: Batch) -> Batch:
        log_odds = self.detectors.log_odds(batch.frames, batch.offsets)
        added = (log_odds - self.mean) @ self.components
        for transform in self.others:
            batch = transform.apply(batch)
        return batch.with_frames(np.hstack([batch.frames, added], dtype=np.float32))
