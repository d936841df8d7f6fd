"""Whether freed memory stays with the process, which spares page faults, or goes back."""

import ctypes
from contextlib import suppress
from functools import cache

import numpy as np


@cache
def keep_freed_memory() -> None:
    """glibc gives freed memory back to the system, unless it has seen a larger block freed.

    Statistics of a few megabytes would be faulted in anew for every partition. The block is never
    touched, so with another allocator this costs nothing.
    """
    np.empty(24 << 20, np.uint8)


def return_freed_memory() -> None:
    """Have glibc give back what it has kept. Other allocators have no such call."""
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
