"""What the searches know of a graph."""

from typing import NamedTuple

from dhmm.arrays import Array


class Arcs(NamedTuple):
    """States, and the arcs that leave each. No arc joins two null states."""

    emission: Array  #: int32 [state]; -1 for a null state, which takes no frame
    first_arc: Array  #: uint32 [state + 1]
    target: Array  #: uint32 [arc]
    weight: Array  #: float32 [arc]: a natural logarithm
    label: Array  #: int32 [arc]; -1 but on the way into the last unit of a word or a pause
    word: Array  #: int32 [label]
    distance: Array  #: int32 [state]: the fewest frames to an end, its own included
    start: Array  #: int64 [utterance]
    end: Array  #: int64 [utterance]
