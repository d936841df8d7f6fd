"""The trace that a search leaves: records that point back in time.

Record 0 is the start, and the last record the end. A record either says that the path took ``arc``
to reach frame ``frame``, or is a ``MERGE``: there a second path, ending in record ``frame``,
joined the best one and was ``margin`` worse. In a search that traces the ends of words, the
``margin`` of any other record is the acoustic score of its path so far.
"""

from typing import NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import leaf

MERGE = -1
_MIXER = 0x2545F4914F6CDD1D


class Lattice(NamedTuple):
    """Records, each after those that it points to."""

    previous: Array  #: int32 [record]
    arc: Array  #: int32 [record]
    frame: Array  #: int32 [record]
    margin: Array  #: float32 [record]
    string: Array  #: uint32 [record]: a hash of the words on the best path to it
    size: Array  #: [1]: the records in use

    def part(self, begin: int, stop: int) -> "Lattice":
        """One utterance's records."""
        columns = (column[begin:stop] for column in self[:-1])
        return Lattice._make([*columns, np.array([stop - begin])])


def new_lattice(capacity: int) -> Lattice:
    """Room for so many records."""
    previous, arc, frame = (np.empty(capacity, np.int32) for _ in range(3))
    margin, string = np.empty(capacity, np.float32), np.zeros(capacity, np.uint32)
    return Lattice(previous, arc, frame, margin, string, np.zeros(1, np.int64))


@leaf
def append_record(lattice: Lattice, previous: int, arc: int, frame: int, margin: float) -> int:
    """The new record's index. A full lattice overwrites its last record; callers check its size."""
    at = min(lattice.size[0], len(lattice.arc) - 1)
    lattice.previous[at], lattice.arc[at] = previous, arc
    lattice.frame[at], lattice.margin[at] = frame, margin
    lattice.string[at] = lattice.string[np.uintp(previous)]
    lattice.size[0] = at + 1
    return at


@leaf
def add_word(lattice: Lattice, record: int, word: int) -> None:
    """Note that a record's arc says a word."""
    mixed = (np.int64(lattice.string[record]) + word + 1) * _MIXER
    lattice.string[record] = mixed ^ mixed >> 32


@leaf
def collect(lattice: Lattice, roots: Array, beam: float, spare: Lattice) -> None:
    """Keep the records on paths within ``beam`` of one of ``roots``, and renumber the roots.

    This is garbage collection by marking and compacting. ``spare`` is working memory of the same
    capacity.
    """
    n, slack, moved = lattice.size[0], spare.margin, spare.previous
    # Mark: a record's slack is the least sum of margins on a way back to it from a root.
    for i in range(n):
        slack[i] = np.inf
    for i in range(len(roots)):
        slack[roots[i]] = 0.0
    for i in range(n - 1, 0, -1):
        if slack[i] < np.inf:
            slack[lattice.previous[i]] = min(slack[lattice.previous[i]], slack[i])
            if lattice.arc[i] == MERGE and slack[i] + lattice.margin[i] < beam:
                loser = lattice.frame[i]
                slack[loser] = min(slack[loser], slack[i] + lattice.margin[i])
    # Compact. A merge whose loser falls outside the beam is passed over.
    moved[0], lattice.size[0] = 0, 1
    for i in range(1, n):
        if slack[i] < np.inf:
            previous, arc, frame = moved[lattice.previous[i]], lattice.arc[i], lattice.frame[i]
            if arc == MERGE and not slack[i] + lattice.margin[i] < beam:
                moved[i] = previous
            else:
                frame = moved[frame] if arc == MERGE else frame
                string = lattice.string[i]
                moved[i] = append_record(lattice, previous, arc, frame, lattice.margin[i])
                lattice.string[moved[i]] = string
    for i in range(len(roots)):
        roots[i] = moved[roots[i]]
