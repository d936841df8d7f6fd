"""A model: everything that it takes to turn audio into words and times."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol, Self, TypeVar

import msgspec

from dhmm.emissions.family import Emissions
from dhmm.frontend.settings import FrontEnd
from dhmm.graphs.lexicon import Lexicon
from dhmm.graphs.topology import Topology
from dhmm.graphs.tying import Tying
from dhmm.models.parts import Part
from dhmm.persistence import Digested, digest, persistent
from dhmm.store.batch import Batch

SomePart = TypeVar("SomePart")


class Transform(Protocol):
    """A persistent record that maps frames to as many frames."""

    def apply(self, batch: Batch) -> Batch: ...


@dataclass(frozen=True, eq=False)
class Features:
    """From base frames to those that the emissions see, before adaptation to the speaker."""

    front_end: FrontEnd
    transforms: tuple[Transform, ...]

    def __call__(self, batch: Batch) -> Batch:
        frames = self.front_end.finish(batch.frames, batch.offsets, batch.speakers)
        batch = batch.with_frames(frames)
        for transform in self.transforms:
            batch = transform.apply(batch)
        return batch

    @cached_property
    def digest(self) -> str:
        return digest([self.front_end, self.transforms])


@persistent("decoding")
class Decoding(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """How a model searches unless it is told otherwise. Beams and penalties are in nats.

    Parameters
    ----------
    grammar : {"loop", "isolated", "phones"}
        What may be said, if ``decode`` is given no grammar and no language model.
    lm_weight, word_penalty : float
        The factor on a language model's log-probabilities, and what is taken off for each word.
    loop_penalty : float
        The word penalty where all words are equally likely.
    phone_weight, phone_penalty : float
        The weight and the penalty under the grammar ``phones``.
    beam : float
        Paths more than so far below a frame's best are dropped.
    max_active : int
        About so many paths are kept in a frame.
    n_trained_words : int
        So many of the lexicon's first words occurred in training. Training sets it.
    """

    grammar: str = "loop"
    lm_weight: float = 14.0
    word_penalty: float = 0.0
    loop_penalty: float = 0.0
    phone_weight: float = 5.0
    phone_penalty: float = 0.0
    beam: float = 200.0
    max_active: int = 5000
    n_trained_words: int = 0

    @property
    def isolated(self) -> bool:
        """Whether every utterance is one word."""
        return self.grammar == "isolated"


@persistent("step")
class Step(msgspec.Struct, frozen=True, kw_only=True):
    """One line of a model's history: a pass, or a choice and its reason.

    Attributes
    ----------
    stage : str
        The stage that made it.
    note : str
        What was chosen, and why.
    log_likelihood : float or None
        Of a pass, for each frame, before the update.
    n_emissions, n_components : int
        The numbers of tied states and of mixture components.
    """

    stage: str
    note: str = ""
    log_likelihood: float | None = None
    n_emissions: int = 0
    n_components: int = 0


def choices_of(history: tuple[Step, ...]) -> list[tuple[str, str]]:
    """The stage and the note of each step that is a choice."""
    return [(s.stage, s.note) for s in history if s.note and s.log_likelihood is None]


@persistent("model")
@dataclass(frozen=True, eq=False, repr=False)
class Model(Digested):
    """An acoustic model, with all that it takes to turn audio into words and times.

    Frames pass through the front end, the transforms and, in a speaker-adapted model, fMLLR. It is
    a frozen dataclass: ``dataclasses.replace(model, emissions=new)`` gives it other emissions.

    Attributes
    ----------
    emissions : Emissions
        The distribution of each tied state.
    """

    front_end: FrontEnd
    lexicon: Lexicon
    topology: Topology
    tying: Tying
    emissions: Emissions
    transforms: tuple[Transform, ...] = ()
    unadapted: Emissions | None = None  #: For the first pass of a speaker-adapted model.
    decoding: Decoding = field(default_factory=Decoding)
    history: tuple[Step, ...] = ()
    parts: dict[str, Part] = field(default_factory=dict)  #: By name, in order of their making.

    @cached_property
    def features(self) -> Features:
        return Features(self.front_end, self.transforms)

    def part(self, kind: type[SomePart]) -> SomePart | None:
        """The part of this class, if the model has one."""
        return next(iter(self.parts_like(kind)), None)

    def has(self, kind: type[Part]) -> bool:
        return bool(self.parts_like(kind))

    def __getitem__(self, kind: type[SomePart]) -> SomePart:
        """A part that the model is known to have."""
        (part,) = self.parts_like(kind)
        return part

    def parts_like(self, kind: Callable[..., SomePart]) -> list[SomePart]:
        """The parts of a class, which may be abstract."""
        return [part for part in self.parts.values() if isinstance(part, kind)]  # type: ignore

    def with_parts(self, *parts: Part) -> Self:
        """With these parts added, or in place of their like."""
        return replace(self, parts=self.parts | {part.NAME: part for part in parts})

    def without(self, *kinds: type[Part]) -> Self:
        """With no part of these classes."""
        kept = {name: part for name, part in self.parts.items() if not isinstance(part, kinds)}
        return replace(self, parts=kept)

    def noted(self, stage: str, note: str = "", log_likelihood: float | None = None) -> Self:
        """Add a line to the model's history, which ``dhmm info`` and the report show.

        Parameters
        ----------
        stage : str
            The name of the stage, which is ``self.name`` within one.
        note : str
            What was chosen, and why.
        log_likelihood : float, optional
            Of a pass, for each frame.

        Returns
        -------
        Model
            A copy with that line.
        """
        step = Step(
            stage=stage,
            note=note,
            log_likelihood=log_likelihood,
            n_emissions=self.emissions.n_emissions,
            n_components=self.emissions.n_components,
        )
        return replace(self, history=(*self.history, step))

    def __repr__(self) -> str:
        return (
            f"<model of {len(self.topology.units):,} units, {self.emissions.n_emissions:,} tied "
            f"states, {self.emissions.n_components:,} components, "
            f"{len(self.lexicon.words):,} words>"
        )
