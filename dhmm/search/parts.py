"""What a model's parts can do in decoding. Batches hold the frames that the emissions see."""

from abc import ABC, abstractmethod
from typing import ClassVar

from dhmm.arrays import Array
from dhmm.models.model import Model
from dhmm.models.parts import Part
from dhmm.search.beam import Hypothesis
from dhmm.search.best_paths import Spans
from dhmm.search.task import Task
from dhmm.store.batch import Batch


class Searcher(Part, ABC):
    """A part with a search of its own."""

    @abstractmethod
    def recognise(self, model: Model, batch: Batch, task: Task) -> list[list[Hypothesis]] | None:
        """Each utterance's hypotheses, best first; or None, to leave it to the beam search."""


class Rescorer(Part, ABC):
    """A part that reorders N-best lists."""

    def n_best(self, task: Task) -> int:
        """How long it wants the lists."""
        return 1

    @abstractmethod
    def rescore(
        self, model: Model, batch: Batch, task: Task, candidates: list[list[Hypothesis]]
    ) -> list[list[Hypothesis]]:
        """Each utterance's candidates, best first."""


class Retimer(Part, ABC):
    """A part that moves the boundaries of an alignment."""

    #: Whether its batches hold base frames instead.
    HEARS_BASE_FRAMES: ClassVar[bool] = False

    @abstractmethod
    def phone_starts(self, model: Model, batch: Batch, phones: Spans, starts: Array) -> Array:
        """New ``starts``. They count frames, with fractions, from each utterance's start."""
