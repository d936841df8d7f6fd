"""Folds that never share a speaker."""

from collections.abc import Mapping

import numpy as np

from dhmm.errors import InputError

USUAL_FOLDS = 5
MOST_SPEAKERS_ALONE = 8


def speaker_folds(sizes: Mapping[str, int], count: int | None, seed: int) -> list[tuple[str, ...]]:
    """Deal the speakers into ``count`` groups of about the same total size.

    By default a few speakers are a fold each, and more make five folds.
    """
    if count is None:
        count = max(2, len(sizes) if len(sizes) <= MOST_SPEAKERS_ALONE else USUAL_FOLDS)
    if count < 2:
        raise InputError(f"folds must be 2 or more, not {count}")
    if count > len(sizes):
        speakers = "one speaker" if len(sizes) == 1 else f"{len(sizes)} speakers"
        raise InputError(
            f"{speakers} cannot be divided into {count} folds",
            remedy="Ask for fewer with --folds, or name a test corpus with --test.",
        )
    names = sorted(sizes)
    shuffled = [names[i] for i in np.random.default_rng(seed).permutation(len(names))]
    folds: list[list[str]] = [[] for _ in range(count)]
    totals = np.zeros(count)
    for name in sorted(shuffled, key=lambda name: -sizes[name]):
        lightest = int(totals.argmin())
        folds[lightest].append(name)
        totals[lightest] += max(sizes[name], 1)
    return sorted(tuple(sorted(fold)) for fold in folds)
