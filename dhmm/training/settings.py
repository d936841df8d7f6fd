"""The types of stages' settings, each of which says what values it allows."""

import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import Annotated, NamedTuple, TypeAlias, get_args

import msgspec

from dhmm.errors import InputError


class Limit(NamedTuple):
    """An annotation of a setting. ``words`` complete "it must be…". NaN fails every test."""

    words: str
    allows: Callable[[float], bool]


def within(low: float, high: float) -> Limit:
    """Both ends are allowed."""
    return Limit(f"from {low} to {high}", lambda value: low <= value <= high)


def at_most(high: float) -> Limit:
    """For a type that has a lower limit already."""
    return Limit(f"at most {high}", lambda value: value <= high)


FINITE = Limit("finite", math.isfinite)
_ABOVE_ZERO = Limit("more than 0", lambda value: value > 0)
_FROM_ZERO = Limit("0 or more", lambda value: value >= 0)

Count: TypeAlias = Annotated[int, _ABOVE_ZERO]
CountOrZero: TypeAlias = Annotated[int, _FROM_ZERO]
Positive: TypeAlias = Annotated[float, _ABOVE_ZERO]
PositiveOrZero: TypeAlias = Annotated[float, _FROM_ZERO]
Share: TypeAlias = Annotated[float, Limit("from 0 to less than 1", lambda value: 0 <= value < 1)]
#: The deviation of what is added to a network's standardised inputs.
InputNoise: TypeAlias = Annotated[float, within(0, 10)]


def check_limits(settings: msgspec.Struct) -> None:
    """Refuse a value that its type does not allow. A setting that is not set passes."""
    for name, limit in limits_of(type(settings)):
        value = getattr(settings, name)
        numbers = value if isinstance(value, tuple | list) else [value]
        if value is not None and not all(map(limit.allows, numbers)):
            raise InputError(f"{name} must be {limit.words}, not {value}")


@cache
def limits_of(kind: type[msgspec.Struct]) -> list[tuple[str, Limit]]:
    """Each setting's name with each of its limits."""
    fields = msgspec.structs.fields(kind)
    return [(field.name, limit) for field in fields for limit in _limits_in(field.type)]


def _limits_in(annotation: object) -> Iterator[Limit]:
    for each in get_args(annotation):
        yield from [each] if isinstance(each, Limit) else _limits_in(each)
