"""The best division of a text at listed words, by dynamic programming."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

_LONGEST_SPAN = 24  # atoms of one listed word

Span = tuple[int, int]


class Part(NamedTuple):
    """A stretch of a text, with its key if it is listed."""

    start: int
    end: int
    key: str | None


def cover(
    text: str, atoms: Sequence[Span], find: Callable[[str], str | None], size: Callable[[str], int]
) -> Iterator[Part]:
    """Join atoms into listed words: the most letters, in the fewest words, longest first.

    ``find`` gives the key of a text that is listed, and ``size`` counts a text's letters. An atom
    that no word covers is a part with no key.
    """
    sizes = [size(text[start:end]) for start, end in atoms]
    costs = [(0, 0, 0)] * (len(atoms) + 1)  # of the rest: letters left over, words, marks left over
    choices: list[tuple[int, str | None]] = [(0, None)] * len(atoms)
    for first in reversed(range(len(atoms))):
        letters, words, marks = costs[first + 1]
        costs[first] = (letters + sizes[first], words, marks + (not sizes[first]))
        choices[first] = (first + 1, None)
        for stop in range(first + 1, min(first + _LONGEST_SPAN, len(atoms)) + 1):
            letters, words, marks = costs[stop]
            would_win = (letters, words + 1, marks) <= costs[first] and any(sizes[first:stop])
            if would_win and (key := find(text[atoms[first][0] : atoms[stop - 1][1]])):
                costs[first], choices[first] = (letters, words + 1, marks), (stop, key)
    first = 0
    while first < len(atoms):
        stop, key = choices[first]
        yield Part(atoms[first][0], atoms[stop - 1][1], key)
        first = stop
