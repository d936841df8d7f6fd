"""Networks for transcripts that may be wrong: any words may give way to a *filler*.

The filler is one more word, unit, state and emission, each the last of its kind. It takes speech
that the transcript lacks, and stands in for words that the audio lacks.
"""

from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array, offsets_of, owners_of
from dhmm.graphs.lexicon import Lexicon
from dhmm.graphs.network import Network, word_strings
from dhmm.graphs.topology import EXIT, Topology
from dhmm.graphs.tying import LEAF, POSITIONS, SINGLE, Tying

FILLER = "<filler>"

_SELF_LOOP = 0.95
_MOST_CHARGED = 4  # words: a long passage costs no more, or the beam would lose it
_JUMPS = (0, 1, 2, 3, 4, 8)  # words that one filler may stand for inside a transcript
_MARGIN = 8  # words


class Costs(NamedTuple):
    """What the filler costs, in nats."""

    opening: float = 90.0  #: To use it at all.
    #: For each word that it stands for, or once open it would take the right words beside it too.
    skipping: float = 25.0


USUAL_COSTS = Costs()


class Leeway(IntEnum):
    """What a string's audio may have, or lack, against its words."""

    NONE = 0  #: Not even a pause.
    INSERTIONS = 1  #: Pauses, and the filler between words.
    SKIPS = 2  #: And the filler in place of words.


def with_filler(
    lexicon: Lexicon, topology: Topology, tying: Tying, n_emissions: int
) -> tuple[Lexicon, Topology, Tying]:
    """Each with the filler added. As a neighbour, it counts as silence."""
    unit, state, node = len(topology.units), topology.n_states, len(tying.key)
    units = (*topology.units, FILLER)
    return (
        replace(
            lexicon,
            units=units,
            words=(*lexicon.words, FILLER),
            first_pronunciation=_with_row(lexicon.first_pronunciation, 1),
            first_symbol=_with_row(lexicon.first_symbol, 1),
            symbols=np.append(lexicon.symbols, unit * POSITIONS + SINGLE),
            probability=np.append(lexicon.probability, 1.0),
            pause_after=np.append(lexicon.pause_after, lexicon.pause),
        ),
        Topology(
            units,
            _with_row(topology.first_state, 1),
            np.append(topology.entry, 1.0),
            _with_row(topology.first_transition, 2),
            np.append(topology.target, [state, EXIT]),
            np.append(topology.probability, [_SELF_LOOP, 1 - _SELF_LOOP]),
        ),
        Tying(
            np.append(tying.root, node),
            np.append(tying.key, LEAF),
            np.append(tying.value, n_emissions),
            np.append(tying.yes, LEAF),
            np.append(tying.no, LEAF),
            np.column_stack([tying.questions[:, :unit], tying.questions[:, 0]])
            if unit >= POSITIONS
            else tying.questions,
        ),
    )


def tolerant_strings(
    strings: Sequence[Sequence[int]],
    lexicon: Lexicon,
    *,
    open_ended: bool = False,
    costs: Costs = USUAL_COSTS,
    leeway: Array | Leeway = Leeway.SKIPS,
) -> Network:
    """``word_strings``, followed by arcs of the filler, which is the lexicon's last word.

    One filler may stand for any number of words at either end of a string, or for all but a few at
    each end. If ``open_ended``, the audio may stop at any word for nothing. ``leeway`` may differ
    from string to string.
    """
    strict = word_strings(strings, lexicon)
    first_node = offsets_of([len(string) + 1 for string in strings])
    nodes, owner = np.arange(first_node[-1]), owners_of(first_node)
    first, last = first_node[owner], first_node[owner + 1] - 1
    pairs = [(first, nodes), *((nodes, np.minimum(nodes + jump, last)) for jump in _JUMPS)]
    if not open_ended:
        pairs.append((nodes, last))
        early = (nodes - first < _MARGIN) & (last - first > 3 * _MARGIN)
        pairs += [(nodes[early], last[early] - left) for left in range(_MARGIN)]
    source, target = np.divmod(
        np.unique(np.hstack([a * len(nodes) + b for a, b in pairs])), len(nodes)
    )
    allowed = np.broadcast_to(leeway, len(strings))[owner]
    kept = allowed[source] >= np.where(target > source, Leeway.SKIPS, Leeway.INSERTIONS)
    source, target = source[kept], target[kept]
    skipped = target - source
    cost = (
        costs.opening + 5 * np.log1p(skipped) + costs.skipping * np.minimum(skipped, _MOST_CHARGED)
    )
    return replace(
        strict,
        source=np.concatenate([strict.source, source]),
        target=np.concatenate([strict.target, target]),
        word=np.concatenate([strict.word, np.full(len(source), len(lexicon.words) - 1)]),
        weight=np.concatenate([strict.weight, -cost]),
        final=np.zeros(len(nodes)) if open_ended else strict.final,
        pause=np.where(allowed == Leeway.NONE, 0.0, strict.pause),
    )


def _with_row(offsets: Array, length: int) -> Array:
    return np.append(offsets, offsets[-1] + length)
