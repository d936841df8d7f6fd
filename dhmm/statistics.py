"""Statistics add: the base of everything that the engine reduces."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self


@dataclass(frozen=True)
class Additive:
    """A record that adds field by field.

    Arrays and numbers are summed, tuples are joined, dictionaries are added key by key, and
    ``None`` is zero.
    """

    def __add__(self, other: Self) -> Self:
        sums = {f.name: add(getattr(self, f.name), getattr(other, f.name)) for f in fields(self)}
        return replace(self, **sums)


def add(first: Any, second: Any) -> Any:
    """The sum of two statistics, neither of which is changed."""
    if first is None or second is None:
        return second if first is None else first
    if isinstance(first, dict):
        return {key: add(first.get(key), second.get(key)) for key in first | second}
    return first + second
