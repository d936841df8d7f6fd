"""What a job says at its start: estimates of its time, its workers' memory and its disk.

The rates are rounded from `python -m benchmarks.whole_job` and from docs/performance.md.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from dhmm import progress
from dhmm.engine.engine import Engine
from dhmm.store.cache import cache_budget
from dhmm.store.packing import target_frames

# Seconds of one x86-64 core for an hour of speech.
_EXTRACTING = 3.0
_A_PASS = 0.8
_ALIGNING = 15.0
_DECODING_FEW_WORDS, _DECODING_MANY_WORDS = 20.0, 130.0
_FEW_WORDS = 1000
_STARTING_SECONDS = 4.0
_DOUBT = 2.0  # Corpora and processors differ by about this factor either way.

# Bytes of a worker's memory.
_AT_REST = 400e6  # Python, the kernels and their compiler, and a partition's work.
_CACHED_AN_HOUR = 70e6
_HELD_A_GAUSSIAN = 2500

# Bytes on the disk.
_SAVED_A_GAUSSIAN = 2000
_ALIGNED_AN_HOUR, _DECODED_AN_HOUR = 15e6, 1e6

_FRAMES_AN_HOUR = 360_000


class Needs(NamedTuple):
    """What a command needs for a corpus, beside its features."""

    seconds: float  #: Of one core.
    gaussians: float
    written: float  #: Bytes.


def for_training(hours_of_passes: Sequence[float], gaussians: float) -> Needs:
    """Passes over so many hours each, to a model that is written once and once as a checkpoint."""
    return Needs(_A_PASS * sum(hours_of_passes), gaussians, 2 * _SAVED_A_GAUSSIAN * gaussians)


def for_decoding(hours: float, gaussians: int, n_words: int) -> Needs:
    rate = _DECODING_FEW_WORDS if n_words <= _FEW_WORDS else _DECODING_MANY_WORDS
    return Needs(rate * hours, gaussians, _DECODED_AN_HOUR * hours)


def for_aligning(hours: float, gaussians: int) -> Needs:
    return Needs(_ALIGNING * hours, gaussians, _ALIGNED_AN_HOUR * hours)


def announce(needs: Needs, hours: float, feature_bytes: int, engine: Engine) -> None:
    """Give the estimates in a notice. ``feature_bytes`` are those still to be extracted."""
    frames, threads = round(hours * _FRAMES_AN_HOUR), engine.n_threads()
    useful = min(threads, max(math.ceil(frames / target_frames(frames)), 1))
    work = needs.seconds + (_EXTRACTING * hours if feature_bytes else 0)
    seconds = _STARTING_SECONDS + work / useful
    cached = min(_CACHED_AN_HOUR * hours / useful, cache_budget())
    memory = _AT_REST + cached + _HELD_A_GAUSSIAN * needs.gaussians
    workers = "one worker" if threads == 1 else f"{threads:,} workers"
    progress.notice(
        f"Estimates for {progress.clock(3600 * hours)} of speech on {workers}: "
        f"{_roughly(seconds / _DOUBT)} to {_roughly(seconds * _DOUBT)}, "
        f"{_size(memory)} of memory for each worker, "
        f"{_size(feature_bytes + needs.written)} of disk."
    )


def _roughly(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} seconds"


def _size(n_bytes: float) -> str:
    mebibytes = max(n_bytes / 2**20, 1)
    if mebibytes < 1000:
        return f"{float(f'{mebibytes:.2g}'):.0f} MiB"
    return f"{mebibytes / 1024:,.1f} GiB"
