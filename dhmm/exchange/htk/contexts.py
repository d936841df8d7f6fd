"""HTK's logical names, such as ``k-ae+t``, as tables of contexts, and those as decision trees."""

import re
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from dhmm.arrays import Array
from dhmm.graphs.tying import BEGIN, END, LEAF, LEFT, POSITION, POSITIONS, RIGHT, SINGLE, Tying

Contexts: TypeAlias = Literal["word-internal", "cross-word"]

#: What follows a phone's name at each position, where the position chooses the model.
MARKS = ("_B", "_I", "_E", "_S")
#: A context that the list of models does not have.
UNLISTED = -1

_NAME = re.compile(r"(?:(.+?)-)?(.+?)(?:\+(.+))?", re.DOTALL)


class Logical(NamedTuple):
    """A logical name taken apart; an absent neighbour is ``""``."""

    left: str
    centre: str
    right: str

    @classmethod
    def parse(cls, name: str, phones: Container[str]) -> "Logical":
        """A name among ``phones`` stays whole, even with a ``-`` in it."""
        match = None if name in phones else _NAME.fullmatch(name)
        return cls(*match.groups("")) if match else cls("", name, "")


def without_mark(phone: str) -> tuple[str, int | None]:
    """A phone's name, and the position that its mark gives."""
    return (phone[:-2], MARKS.index(phone[-2:])) if phone[-2:] in MARKS else (phone, None)


def context_table(
    listed: Iterable[tuple[int | None, str, str, int]], units: Mapping[str, int], contexts: Contexts
) -> tuple[Array, Array]:
    """One unit's model at each ``[position, left, right]``, and whether the list names it.

    ``listed`` holds (position or None, left, right, model). An unlisted triphone takes a biphone's
    model, else the monophone's, else the commonest.
    """
    size = len(units)
    known = np.full((POSITIONS, size + 1, size + 1), UNLISTED)  # The last is "no neighbour".
    index = {**units, "": size}
    models = []
    for position, left, right, model in listed:
        models.append(model)
        if left in index and right in index:
            known[slice(None) if position is None else position, index[left], index[right]] = model
    if contexts == "word-internal":
        known[[BEGIN, SINGLE]] = known[[BEGIN, SINGLE], -1:]
        known[[END, SINGLE]] = known[[END, SINGLE], :, -1:]
    table = known[:, :-1, :-1].copy()
    named = table != UNLISTED
    table[:, 0] = np.where(named[:, 0], table[:, 0], known[:, -1, :-1])  # Beside silence.
    for other in known[:, :-1, -1:], known[:, -1:, :-1], known[:, -1:, -1:]:
        table = np.where(table == UNLISTED, other, table)
    return np.where(table == UNLISTED, np.bincount(models).argmax(), table), named


class Forest:
    """Grows the trees that look up tables of emissions. Equal subtrees are stored once."""

    def __init__(self, n_units: int) -> None:
        self._answers = max(n_units, POSITIONS)
        self._roots: list[int] = []
        self._nodes: dict[tuple[int, int, int, int], int] = {}
        self._questions: dict[tuple[int, ...], int] = {(): 0}

    def add_state(self, table: Array) -> None:
        """The next state uses the emission ``table[position, left, right]``."""
        self._roots.append(self._tree(table, (POSITION, LEFT, RIGHT)))

    def tying(self) -> Tying:
        """The trees of the states so far."""
        questions = np.zeros((len(self._questions), self._answers), bool)
        for row, members in enumerate(self._questions):
            questions[row, list(members)] = True
        key, value, yes, no = np.array(list(self._nodes)).T.copy()
        return Tying(np.array(self._roots), key, value, yes, no, questions)

    def _node(self, key: int, value: int, yes: int = LEAF, no: int = LEAF) -> int:
        return self._nodes.setdefault((key, value, yes, no), len(self._nodes))

    def _tree(self, table: Array, keys: tuple[int, ...]) -> int:
        if not keys:
            return self._node(LEAF, int(table))
        alike: dict[bytes, list[int]] = {}
        for answer, part in enumerate(table):
            alike.setdefault(part.tobytes(), []).append(answer)
        branches = [(same, self._tree(table[same[0]], keys[1:])) for same in alike.values()]
        return self._choice(keys[0], branches)

    def _choice(self, key: int, branches: Sequence[tuple[list[int], int]]) -> int:
        if len(branches) == 1:
            return branches[0][1]
        first, second = branches[: len(branches) // 2], branches[len(branches) // 2 :]
        members = tuple(sorted(answer for answers, _ in first for answer in answers))
        question = self._questions.setdefault(members, len(self._questions))
        return self._node(key, question, self._choice(key, first), self._choice(key, second))
