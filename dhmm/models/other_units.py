"""A model under other names: each new unit is a copy of an old one, and shares its emissions.

Everything that follows, from graphs to TextGrids, then knows only the user's own symbols.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from msgspec import structs

from dhmm.arrays import Array, take_rows
from dhmm.graphs.lexicon import Lexicon
from dhmm.graphs.topology import Topology
from dhmm.graphs.tying import LEAF, POSITION, POSITIONS, Tying
from dhmm.models.model import Model
from dhmm.models.parts import Copied


def with_units(model: Model, copies: Mapping[str, str]) -> Model:
    """``copies`` names each unit of the new model, silence first, and the old one that it copies.

    The words are kept if the old units all come first, as they were. Otherwise there are none.
    """
    old = model.topology
    like = np.array([old.units.index(unit) for unit in copies.values()])
    topology = Topology.from_matrices(dict(zip(copies, map(old.matrix, like), strict=True)))
    copied = Copied(like, take_rows(old.first_state, like)[0], topology.shape_digest)
    lexicon, decoding = replace(model.lexicon, units=topology.units), model.decoding
    if list(copies.items())[: len(old.units)] != [(unit, unit) for unit in old.units]:
        empty = Lexicon.of((), topology.units)
        lexicon = replace(empty, pause=lexicon.pause, edge_pause=lexicon.edge_pause)
        decoding = structs.replace(decoding, n_trained_words=0)
    parts = {name: part.for_units(copied) for name, part in model.parts.items()}
    return replace(
        model,
        lexicon=lexicon,
        topology=topology,
        tying=_tying_for(model.tying, copied),
        decoding=decoding,
        parts={name: part for name, part in parts.items() if part is not None},
    )


def _tying_for(tying: Tying, copied: Copied) -> Tying:
    """A copy answers each question as its original does. Positions have questions of their own."""

    def widened(answers: Array) -> Array:
        return np.pad(answers, ((0, 0), (0, max(len(copied.units), POSITIONS) - answers.shape[1])))

    of_positions = tying.key == POSITION
    of_units = (tying.key != LEAF) & ~of_positions
    value = tying.value.copy()
    questions: list[Array] = []
    for nodes, columns in ((of_units, copied.units), (of_positions, np.arange(POSITIONS))):
        asked, number = np.unique(tying.value[nodes], return_inverse=True)
        value[nodes] = number + sum(map(len, questions))
        questions.append(widened(tying.questions[asked][:, columns]))
    stacked = np.vstack([*questions, widened(np.zeros((1, 0), bool))])  # It is never empty.
    return replace(tying, root=tying.root[copied.states], value=value, questions=stacked)
