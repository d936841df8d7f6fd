"""What a stage is, and what it has to work with."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property
from math import ceil
from typing import Any, ClassVar, Literal, NamedTuple, TypeAlias, TypeVar

import msgspec

from dhmm import locations
from dhmm.engine import Engine, ledger
from dhmm.errors import DhmmError
from dhmm.frontend.encoder import Encoder
from dhmm.frontend.settings import FrontEnd
from dhmm.models.adapter import Adapter
from dhmm.models.model import Model
from dhmm.models.parts import Aspect, Part
from dhmm.store.packing import SMALLEST_TARGET
from dhmm.store.partition import Partition, ThinnedPartition
from dhmm.store.store import Store
from dhmm.training.settings import check_limits

Result = TypeVar("Result")


@dataclass(frozen=True)
class Run:
    """The training data, and the engine that goes through it.

    Attributes
    ----------
    scratch : dict of str to array or number
        What a stage keeps from one step to the next. It is saved with each checkpoint, and emptied
        when the stage ends.
    """

    whole: Store
    engine: Engine
    work: str | None = None  #: A folder for checkpoints and stores, if the run can be resumed.
    held_out: tuple[str, ...] = ()
    scratch: dict[str, Any] = field(default_factory=dict)
    #: With all the layers that the recipe may use, though the model may be reading fewer or none.
    encoder: Encoder | None = None

    @cached_property
    def store(self) -> Store:
        """The data that is trained on: without the speakers held out."""
        if not self.held_out:
            return self.whole
        return self.whole.without(self.held_out)

    def gather(
        self,
        function: Callable[[Partition, Any], Result],
        shared: Any,
        *,
        name: str,
        most_frames: float | None = None,
    ) -> Result:
        """Call a function on each partition of the data, on the workers, and add the results.

        The order of the additions is fixed, so any number of workers gives the same bits.

        Parameters
        ----------
        function : callable
            It takes a partition and ``shared``, and returns an array, a number or anything else
            that ``+`` adds. It must depend on nothing else, since it may be run again.
        shared : object
            What every call needs, such as the model. It is pickled and sent once to each worker.
        name : str
            The name of the tasks, in Dask's dashboard and in the job's account of its time.
        most_frames : float, optional
            Take only an even sample of the partitions, with about so many frames.

        Returns
        -------
        object
            The sum of the results.
        """
        partitions = self.store.partitions if most_frames is None else self.sample(most_frames)
        return self.engine.map_reduce(function, partitions, shared, name=name)

    def sample(self, most_frames: float) -> tuple[Partition, ...]:
        """Evenly spaced partitions, with about so many frames in all."""
        ledger.note_sample(most_frames)
        return self.store.partitions[:: max(1, int(self.store.n_frames // most_frames))]

    def spread(self, most_frames: float, model: Model) -> tuple[Partition, ...]:
        """As much as ``sample`` has, but a part of more partitions where those are large.

        It has more voices, and keeps more workers busy. A model with an adapter gets whole
        partitions, for which the workers have the speakers' transforms.
        """
        partitions, stride = self.store.partitions, int(self.store.n_frames // most_frames)
        step = min(stride, round(self.store.n_frames / len(partitions) / SMALLEST_TARGET))
        if step < 2 or model.has(Adapter):
            return self.sample(most_frames)
        ledger.note_sample(most_frames)
        count = ceil(len(partitions) * step / stride)
        chosen = (partitions[index * len(partitions) // count] for index in range(count))
        return tuple(ThinnedPartition.of(partition, step) for partition in chosen)

    def folder(self, name: str) -> str:
        """A place for a store that the run makes."""
        if self.work is None:
            raise DhmmError(f"this run has no folder to keep its {name} in")
        return locations.join(self.work, name)

    def for_model(self, model: Model) -> "Run":
        """With the data as the model's parts would have it."""
        run = self
        if isinstance(encoder := self.encoder or self.whole.front_end.analysis, Encoder):
            run = replace(run, whole=self.whole.with_front_end(model.front_end), encoder=encoder)
        for part in model.parts_like(DataPart):
            run = part.training_data(model, run)
        return run


class DataPart(Part, ABC):
    """A part that changes the data that later stages see."""

    #: Whether it belongs to the run, so that only checkpoints have it.
    ENDS_WITH_RUN: ClassVar[bool] = False

    @abstractmethod
    def training_data(self, model: Model, run: Run) -> Run: ...


class Trait(Enum):
    """What a stage may ask about the model that it is given, beside which parts it has."""

    WORDS = "whole words as its units"
    LABELS = "phone labels with times"
    TREES = "states that are tied by context"
    TRANSFORMED = "transformed features"
    ADAPTED = "features that are adapted to speakers"
    FULL = "full covariances"
    DISCRETE = "discrete emissions"
    AUTOREGRESSIVE = "autoregressive densities"
    OTHER_FAMILY = "emissions of a family from outside dhmm"


Fact: TypeAlias = Trait | type[Part]

NOT_DIAGONAL = (Trait.FULL, Trait.DISCRETE, Trait.AUTOREGRESSIVE, Trait.OTHER_FAMILY)
#: What new states change, if their emissions are of the old family.
NEW_STATES = (Aspect.STATES, Aspect.TYING)
#: What starting the HMMs afresh changes.
NEW_HMMS = (*NEW_STATES, Aspect.FAMILY)


class Situation(NamedTuple):
    """What can be foreseen of the model and the corpus that a stage is given."""

    front_end: FrontEnd
    facts: Collection[Fact]
    isolated: bool  #: Whether every utterance is one word.
    labelled: bool  #: Whether the corpus has phone labels.
    n_frames: int


class Contract(NamedTuple):
    """What a stage asks of a model and may do to it. A recipe's order is checked by this."""

    needs: tuple[Fact, ...] = ()  #: Any one of these will do.
    refuses: tuple[Fact, ...] = ()
    changes: tuple[Aspect, ...] = ()
    makes: tuple[Fact, ...] = ()


class Stage(
    msgspec.Struct, frozen=True, kw_only=True, tag_field="stage", forbid_unknown_fields=True
):
    """A stage of a recipe: it takes a model to a better one, in steps.

    A subclass is a frozen msgspec struct, as in ``class Mine(Stage, frozen=True, tag="lab.mine")``.
    The tag is its name in a recipe, and begins with a small letter. Its fields are its settings. It
    defines ``apply`` or, if it has several steps, ``advance``.

    A checkpoint follows each step, so all that a later step needs must be in the model or in
    ``run.scratch``.

    Parameters
    ----------
    only : {"isolated", "connected"}, optional
        The stage runs only if every training utterance is one word, or only if that is not so.
    """

    CONTRACT: ClassVar[Contract] = Contract()

    only: Literal["isolated", "connected"] | None = None

    def __post_init__(self) -> None:
        check_limits(self)

    def suits(self, *, isolated: bool) -> bool:
        """Whether the stage is to run on a corpus of isolated words, or on another."""
        return self.only in (None, "isolated" if isolated else "connected")

    def contract(self, given: Situation) -> Contract:
        """``CONTRACT``, unless what the stage does depends on its settings or on the situation."""
        return self.CONTRACT

    def advance(self, model: Model, run: Run, step: int) -> Model | None:
        """Make one step, such as a pass over the corpus. By default there is one, ``apply``.

        Parameters
        ----------
        model : Model
            The result of the step before.
        run : Run
            The training data and the workers.
        step : int
            The number of this step, from 0.

        Returns
        -------
        Model or None
            The model after this step, or None if the stage is over.
        """
        return None if step else self.apply(model, run)

    def apply(self, model: Model, run: Run) -> Model:
        """Do the whole of a stage that has one step.

        Parameters
        ----------
        model : Model
            The result of the stage before.
        run : Run
            The training data and the workers.

        Returns
        -------
        Model
        """
        raise NotImplementedError

    def inputs(self) -> object:
        """What it reads from files, so that a change to them is noticed."""
        return None

    def expected_steps(self) -> int:
        """For the progress bar."""
        return int(getattr(self, "passes", 1))

    def expected_components(self, n_frames: float) -> float:
        """For the estimate of memory: how many it grows on so many frames, if that may be many."""
        return 0

    @property
    def name(self) -> str:
        return str(self.__struct_config__.tag)
