"""Tie the states of units in context, across words, with decision trees."""

import warnings
from dataclasses import replace

import numpy as np

from dhmm.arrays import Array
from dhmm.errors import DhmmWarning, InputError
from dhmm.formats.questions import read_questions
from dhmm.graphs.lexicon import unstressed
from dhmm.graphs.topology import SPOKEN_NOISE, Topology
from dhmm.models.model import Model
from dhmm.models.parts import Aspect
from dhmm.store.partition import Partition
from dhmm.training.expectation import align_partition
from dhmm.training.gaussians import class_sums, diagonal_mixtures, single_gaussians
from dhmm.training.questions import clustered_questions, stress_questions
from dhmm.training.settings import Count, Positive
from dhmm.training.stage import NOT_DIAGONAL, Contract, Run, Stage, Trait
from dhmm.training.trees import ContextSums, distinct_rows, grow_trees

_MOST_LEAVES = 6000


class Tree(Stage, frozen=True, tag="tree"):
    """Gives ``leaves`` tied states of one Gaussian, or ``size`` × contexts^0.6 × frames^0.25.

    Each has ``fewest_frames`` or more. ``questions`` is a file of sets of phones, asked beside
    those that are found from the data, or in their place with ``find_questions = false``.
    """

    CONTRACT = Contract(refuses=NOT_DIAGONAL, changes=(Aspect.TYING,), makes=(Trait.TREES,))

    leaves: Count | None = None
    size: Positive = 0.1
    fewest_frames: Count = 100
    questions: str | None = None
    find_questions: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.find_questions and self.questions is None:
            raise InputError("with find_questions = false, questions must name a file")

    def inputs(self) -> object:
        return self.questions and list(read_questions(self.questions).values())

    def apply(self, model: Model, run: Run) -> Model:
        like, topology = diagonal_mixtures(model, self.name), model.topology
        units = topology.units
        sets = [np.eye(len(units), dtype=bool), stress_questions(units)]
        if self.questions is not None:
            sets.append(_given_questions(self.questions, units))
        seen = run.gather(_context_sums, model, name="contexts")
        if self.find_questions:
            sets.append(clustered_questions(units, _views(seen, topology)))
        n_frames = int(seen.sums[:, -1].sum())
        sized = round(self.size * len(seen.sums) ** 0.6 * n_frames**0.25)
        wanted = self.leaves or min(sized, _MOST_LEAVES)
        speech = np.array([unit > 0 and name != SPOKEN_NOISE for unit, name in enumerate(units)])
        root = np.unique(model.tying.root, return_inverse=True)[1]
        splittable = speech[topology.unit_of]
        tying = grow_trees(seen, root, np.concatenate(sets), splittable, wanted, self.fewest_frames)
        sums = np.zeros((tying.n_emissions, seen.sums.shape[1]))
        np.add.at(sums, tying.emissions_of(seen.contexts), seen.sums)
        why = "as asked" if self.leaves else f"sized for {n_frames:,} frames"
        if tying.n_emissions < wanted:
            why = f"as many as can have {self.fewest_frames} frames each"
        elif tying.n_emissions > wanted:
            why = "which are too few to split any"
        note = f"{tying.n_emissions:,} tied states from {len(seen.sums):,} contexts, {why}"
        model = replace(model, tying=tying, emissions=single_gaussians(like, sums))
        return model.noted(self.name, note)


def _context_sums(partition: Partition, model: Model) -> ContextSums:
    batch, alignment = align_partition(partition, model)
    contexts, place = distinct_rows(alignment.contexts(model.topology.unit_of))
    classes = np.repeat(place, alignment.states.stop - alignment.states.start)
    like, rows = diagonal_mixtures(model, "tree"), np.flatnonzero(alignment.state >= 0)
    sums = class_sums(like, batch.frames, rows, classes, len(contexts) + 1)[:-1]
    return ContextSums(contexts, sums)


def _views(seen: ContextSums, topology: Topology) -> Array:
    """The sums of each unit's first state, of its middle one and of its last."""
    by_state = np.zeros((topology.n_states, seen.sums.shape[1]))
    np.add.at(by_state, seen.contexts[:, 0], seen.sums)
    first, last = topology.first_state[:-1], topology.first_state[1:] - 1
    return by_state[[first, (first + last) // 2, last]]


def _given_questions(file: str, units: tuple[str, ...]) -> Array:
    """A phone stands for itself with any stress, in any letter case."""
    meanings: dict[str, list[int]] = {}
    for number, unit in enumerate(units):
        for name in {unit.lower(), unstressed(unit).lower()}:
            meanings.setdefault(name, []).append(number)
    meanings |= {unit: [number] for number, unit in enumerate(units)}
    sets, strangers = read_questions(file), dict[str, int]()
    rows = np.zeros((len(sets), len(units)), bool)
    for row, (line, phones) in zip(rows, sets.items(), strict=True):
        for phone in phones:
            if meant := meanings.get(phone) or meanings.get(phone.lower()):
                row[meant] = True
            else:
                strangers.setdefault(phone, line)
    remedy = f"The model's phones are: {' '.join(units[:60])}"
    if not rows.any():
        raise InputError("it names none of the model's phones", file=file, remedy=remedy)
    if strangers:
        listed = ", ".join(f"{phone} (line {line})" for phone, line in list(strangers.items())[:8])
        warnings.warn(
            f"{file}: the model has no phone {listed}. {remedy}", DhmmWarning, stacklevel=2
        )
    return rows
