"""What a stage is, and what it has to work with."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, Self, TypeVar

import msgspec

from dhmm.engine import Engine
from dhmm.errors import InputError
from dhmm.models.model import Model
from dhmm.store.partition import Partition
from dhmm.store.store import Store

Result = TypeVar("Result")


@dataclass(frozen=True)
class Run:
    """The training data, less any speakers held out, and the engine that goes through it."""

    store: Store
    engine: Engine
    work: str | None = None  #: A folder for checkpoints and scratch, if the run can be resumed.
    whole: Store | None = None  #: With the held-out speakers, while there are any.

    def gather(
        self,
        function: Callable[[Partition, Any], Result],
        shared: Any,
        *,
        name: str,
        most_frames: float | None = None,
    ) -> Result:
        """The sum of ``function(partition, shared)``; over an even sample, with ``most_frames``."""
        partitions = self.store.partitions if most_frames is None else self.sample(most_frames)
        return self.engine.map_reduce(function, partitions, shared, name=name)

    def sample(self, most_frames: float) -> tuple[Partition, ...]:
        """Evenly spaced partitions, with about so many frames in all."""
        return self.store.partitions[:: max(1, int(self.store.n_frames // most_frames))]

    def without(self, speakers: tuple[str, ...]) -> Self:
        """With these speakers held out."""
        kept = self.store.select(set(self.store.speakers) - set(speakers))
        return replace(self, store=kept, whole=self.store)


class Stage(
    msgspec.Struct, frozen=True, kw_only=True, tag_field="stage", forbid_unknown_fields=True
):
    """Takes a model to a better one, in steps. Its fields are its settings in a recipe.

    The model is saved after each step, so all that a later step needs must be in it. Parts whose
    names begin with an underscore are dropped when the stage ends. With ``only``, it runs
    just when every utterance is one word, or just when that is not so.
    """

    only: Literal["isolated", "connected"] | None = None

    def suits(self, model: Model) -> bool:
        """Whether the stage is to run for a model that has this default grammar."""
        return self.only in (
            None,
            "isolated" if model.decoding.grammar == "isolated" else "connected",
        )

    def advance(self, model: Model, run: Run, step: int) -> Model | None:
        """The model after this step, counted from 0; None if the stage is over."""
        return None if step else self.apply(model, run)

    def apply(self, model: Model, run: Run) -> Model:
        """The whole of a stage that has one step."""
        raise NotImplementedError

    def inputs(self) -> object:
        """What it reads from files, so that a change to them is noticed."""
        return None

    def expected_steps(self) -> int:
        """For the progress bar."""
        return int(getattr(self, "passes", 1))

    @property
    def name(self) -> str:
        return str(self.__struct_config__.tag)

    def require_positive(self, *names: str) -> None:
        """Refuse a setting of zero or less. One that is not set passes."""
        for name in names:
            if (value := getattr(self, name)) is not None and not value > 0:
                raise InputError(f"{name} must be more than 0, not {value}")
