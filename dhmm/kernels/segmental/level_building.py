"""Level building: the cuts of a sequence into k segments of least distortion, for each k."""

import numpy as np

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel, leaf

IMPOSSIBLE = 1e300  #: The distortion of too few frames for so many segments, or too many.


@kernel
def segment_distortions(frames: Array, distortions: Array) -> None:
    """Fill ``distortions[n - 1, t]``: the scatter about its mean of ``frames[t : t + n]``."""
    count, width = frames.shape
    sums = np.empty(width)
    for start in range(count):
        squares = 0.0
        for column in range(width):
            sums[column] = 0.0
        for length in range(1, min(len(distortions), count - start) + 1):
            norm = 0.0
            for column in range(width):  # Measured from the first frame, nothing large cancels.
                value = frames[start + length - 1, column] - frames[start, column]
                sums[column] += value
                squares += value * value
                norm += sums[column] * sums[column]
            distortions[length - 1, start] = max(squares - norm / length, 0.0)


@kernel
def build_levels(distortions: Array, enough: float, levels: Array) -> int:
    """Fill ``levels[k, t]``, the least distortion of the first t frames in k segments.

    It stops at the first level whose distortion over all frames is at most ``enough``, or at the
    last row of ``levels``, and returns that level.
    """
    longest, count = distortions.shape
    for level in range(len(levels)):
        for t in range(count + 1):
            levels[level, t] = IMPOSSIBLE
        if level == 0:
            levels[0, 0] = 0.0
            continue
        first = level - 1  # The last segment starts after a frame for each of the others, or more.
        for length in range(1, min(longest, count - first) + 1):
            last = min(count - length, first * longest) + 1
            before, after = levels[first, first:last], levels[level, first + length :]
            _extend(before, distortions[length - 1, first:], after)
        if levels[level, count] <= enough:
            return level
    return len(levels) - 1


@leaf
def _extend(before: Array, distortions: Array, after: Array) -> None:
    for i in range(len(before)):
        total = before[i] + distortions[i]
        after[i] = total if total < after[i] else after[i]


@kernel
def trace_cuts(distortions: Array, levels: Array, cuts: Array) -> None:
    """Fill ``cuts [k + 1]`` with the boundaries of the best k segments, from 0 to T."""
    longest, end = distortions.shape
    for level in range(len(cuts) - 1, 0, -1):
        cuts[level] = end
        least, chosen = np.inf, end - 1
        for start in range(max(end - longest, 0), end):
            total = levels[level - 1, start] + distortions[end - start - 1, start]
            if total < least:
                least, chosen = total, start
        end = chosen
    cuts[0] = 0
