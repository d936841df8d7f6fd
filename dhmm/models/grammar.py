"""A network of words that a model decodes with unless it is given another."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dhmm.arrays import Array
from dhmm.formats.slf import Arc, Slf
from dhmm.models.parts import Part
from dhmm.persistence import persistent


@persistent("grammar")
@dataclass(frozen=True, eq=False)
class Grammar(Part):
    """An empty link has the word ``""``."""

    NAME = "grammar"

    n_nodes: int
    start: int
    end: int
    words: tuple[str, ...]  #: [link]
    nodes: Array  #: [link, 2]: its source and its target
    weights: Array  #: [link]

    @classmethod
    def of(cls, network: Slf) -> Self:
        """A network without the acoustic scores that a lattice has."""
        arcs = network.arcs
        nodes = np.array([arc[:2] for arc in arcs], np.int64).reshape(-1, 2)
        words, weights = tuple(arc.word or "" for arc in arcs), [arc.language for arc in arcs]
        return cls(network.n_nodes, network.start, network.end, words, nodes, np.array(weights))

    def slf(self) -> Slf:
        rows = zip(self.nodes.tolist(), self.words, self.weights.tolist(), strict=True)
        arcs = tuple(Arc(a, b, word or None, weight) for (a, b), word, weight in rows)
        return Slf(self.n_nodes, self.start, self.end, arcs)
