"""The order in which results are added. It depends on their number alone.

Floating-point sums depend on their order, so every engine adds along this one binary tree. A task
may take any whole subtree, which lets the size of tasks follow the cluster and the bits stay put.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

Result = TypeVar("Result")


class Span(NamedTuple):
    """A node of the tree: the items from ``start`` up to ``stop``."""

    start: int
    stop: int

    @property
    def size(self) -> int:
        return self.stop - self.start

    def halves(self) -> tuple["Span", "Span"]:
        middle = self.start + (self.size + 1) // 2
        return Span(self.start, middle), Span(middle, self.stop)


def fold(
    span: Span, value: Callable[[int], Result], combine: Callable[[Result, Result], Result]
) -> Result:
    """Combine the values of a span's items, holding no more than one for each level."""
    if span.size == 1:
        return value(span.start)
    left, right = span.halves()
    return combine(fold(left, value, combine), fold(right, value, combine))


def cut(span: Span, is_task: Callable[[Span], bool]) -> Iterator[tuple[Span, bool]]:
    """The nodes down to those that are one task, children first, and whether each is a task."""
    whole = span.size == 1 or is_task(span)
    if not whole:
        for half in span.halves():
            yield from cut(half, is_task)
    yield span, whole
