"""What the kernels know of an emission family. Importing it does not import Numba."""

from typing import NamedTuple

from dhmm.arrays import Array


class LinearForm(NamedTuple):
    """A component's log-density is the dot product of its coefficients with a frame's terms.

    The terms are ``[z, z² if squares, 1]``, where ``z = (input - centre) * scale``.
    """

    coefficients: Array  #: float32 [component, term]
    offsets: Array  #: int64 [emission + 1]: the components of each emission
    centre: Array  #: float32 [input]
    scale: Array  #: float32 [input]
    squares: bool
    partitioned: bool  #: Whether a frame belongs to its best component alone.

    @property
    def n_emissions(self) -> int:
        return len(self.offsets) - 1
