"""Sparing each partition the page faults of its arrays."""

from functools import cache

import numpy as np


@cache
def keep_freed_memory() -> None:
    """glibc gives freed memory back to the system, unless it has seen a larger block freed.

    Statistics of a few megabytes would be faulted in anew for every partition. The block is never
    touched, so with another allocator this costs nothing.
    """
    np.empty(24 << 20, np.uint8)
