"""Tie the states of units in context, across words, with decision trees."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np

from dhmm.arrays import Array
from dhmm.engine.pieces import on_grid
from dhmm.errors import DhmmWarning, InputError
from dhmm.formats.questions import read_questions
from dhmm.graphs.lexicon import unstressed
from dhmm.graphs.topology import SPOKEN_NOISE, Topology
from dhmm.graphs.tying import Tying
from dhmm.models.model import Model
from dhmm.models.parts import Aspect
from dhmm.store.cache import room_for
from dhmm.store.partition import Partition
from dhmm.training.contexts import ContextSums, codes_of
from dhmm.training.expectation import align_partition
from dhmm.training.gaussians import class_sums, diagonal_mixtures, single_gaussians
from dhmm.training.passes import for_workers
from dhmm.training.questions import clustered_questions, stress_questions
from dhmm.training.settings import Count, Positive
from dhmm.training.stage import NOT_DIAGONAL, Contract, Run, Stage, Trait
from dhmm.training.trees import Rules, grow, joined

_MOST_LEAVES = 6000
_MOST_FRAMES = 3.6e7  # A hundred hours. More would add only rare contexts, which fill the memory.
_FRAMES_A_GROUP, _MOST_GROUPS = 400_000, 8  # of trees, which one worker grows
_SPARE_SPLITS = 1.25  # What a group first makes, over an even share.
_CONTEXTS_A_ROOT_FRAME = 80  # English has about so many times the square root of the frames.


class Tree(Stage, frozen=True, tag="tree"):
    """Ties the states of cross-word triphones by decision trees, and gives each leaf one Gaussian.

    The trees ask about neighbours, the position in the word and stress. An unseen context reaches a
    leaf too.

    Parameters
    ----------
    leaves
        The number of tied states.
    size
        Without ``leaves``, there are ``size`` × contexts^0.6 × frames^0.25, so varied text gets
        more than a small vocabulary does.
    fewest_frames
        The number of frames that a leaf needs.
    questions
        A file with a set of phones on each line, or with HTK's ``QS`` lines. Each set is asked of
        both neighbours.
    find_questions
        Whether questions are also found by clustering the units, which works in any language.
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
        root = np.unique(model.tying.root, return_inverse=True)[1]
        groups = _groups_of_trees(model, run, root)
        surveys = list(run.engine.map(_survey, groups, topology.n_states, name="states"))
        n_contexts, by_state = (np.sum(each, axis=0) for each in zip(*surveys, strict=True))
        if self.find_questions:
            sets.append(clustered_questions(units, _views(by_state, topology)))
        n_frames = int(by_state[:, -1].sum())
        sized = round(self.size * n_contexts**0.6 * n_frames**0.25)
        wanted = self.leaves or min(sized, _MOST_LEAVES)
        speech = np.array([unit > 0 and name != SPOKEN_NOISE for unit, name in enumerate(units)])
        rules = Rules.of(root, speech[topology.unit_of], np.concatenate(sets), self.fewest_frames)
        tying, sums = _forest(run, groups, rules, wanted)
        why = "as asked" if self.leaves else f"sized for {n_frames:,} frames"
        if tying.n_emissions < wanted:
            why = f"as many as can have {self.fewest_frames} frames each"
        elif tying.n_emissions > wanted:
            why = "since there are too few frames to split any"
        note = f"{tying.n_emissions:,} tied states from {n_contexts:,} contexts, {why}"
        model = replace(model, tying=tying, emissions=single_gaussians(like, sums))
        return model.noted(self.name, note)


def _groups_of_trees(model: Model, run: Run, root: Array) -> list[Any]:
    """The contexts' sums of each group, which stay on the workers. Trees are dealt in turn."""
    partitions = run.sample(_MOST_FRAMES)
    n_frames = sum(partition.n_frames for partition in partitions)
    n_groups = min(ceil(n_frames / _FRAMES_A_GROUP), _MOST_GROUPS)
    n_terms = 2 * len(diagonal_mixtures(model, "tree").centre) + 1
    n_bytes = round(8 * n_terms * _CONTEXTS_A_ROOT_FRAME * n_frames**0.5)
    shared = (for_workers(model), root % n_groups, n_groups, n_bytes)
    return run.engine.sum_pieces(
        _context_sums, partitions, shared, name="contexts", n_pieces=n_groups
    )


def _context_sums(
    partition: Partition, shared: tuple[Model, Array, int, int]
) -> Iterator[ContextSums]:
    model, group_of_state, n_groups, n_bytes = shared
    with room_for(n_bytes):
        batch, alignment = align_partition(partition, model)
    visits = alignment.contexts(model.topology.unit_of)
    _, first, place = np.unique(codes_of(visits), return_index=True, return_inverse=True)
    contexts, rows = visits[first], np.flatnonzero(alignment.state >= 0)
    classes = np.repeat(place, alignment.states.stop - alignment.states.start)
    sums = class_sums(model.emissions, batch.frames, rows, classes, len(contexts) + 1)[:-1]
    for group in range(n_groups):
        own = group_of_state[contexts[:, 0]] == group
        yield ContextSums(contexts[own], on_grid(sums[own]))


def _survey(seen: ContextSums, n_states: int) -> tuple[int, Array]:
    """The number of contexts, and the sums of each state."""
    state = seen.contexts[:, 0]
    by_state = np.zeros((n_states, seen.sums.shape[1]))
    for each in np.unique(state):
        by_state[each] = seen.sums[state == each].sum(axis=0)
    return len(state), by_state


def _forest(run: Run, groups: list[Any], rules: Rules, n_leaves: int) -> tuple[Tying, Array]:
    """The trees, and the sums of their leaves."""
    needed, share, forest = max(n_leaves - rules.n_trees, 0), _SPARE_SPLITS / len(groups), None
    while forest is None:
        shared = (rules, ceil(min(share, 1) * needed))
        forest = joined(list(run.engine.map(grow, groups, shared, name="trees")), rules, n_leaves)
        share *= 2
    return forest


def _views(by_state: Array, topology: Topology) -> Array:
    """The sums of each unit's first state, of its middle one and of its last."""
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
