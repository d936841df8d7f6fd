"""Tables: which columns make a frame, which rows make a sequence, and what symbols stand for."""

import sys
import warnings
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dhmm.arrays import Array, offsets_of
from dhmm.errors import DhmmWarning, InputError
from dhmm.estimators.data.arrays import numbers
from dhmm.persistence import persistent

_MOST_SYMBOLS = 1 << 16  # More are surely measurements, or the names of rows.


@persistent("table-schema")
@dataclass(frozen=True)
class Schema:
    """What an estimator knows of its tables.

    ``names`` are the columns of a frame, in order. ``symbols`` pairs the place of each column of
    symbols with its alphabet, which is empty until it is learnt. ``marker`` is the column that
    names each row's sequence. An estimator that ``selects`` its columns treats arrays as tables.
    """

    names: tuple[Any, ...] | None = None
    symbols: tuple[tuple[int, tuple[Any, ...]], ...] = ()
    marker: str | None = None
    selects: bool = False

    def to_learn(self) -> list[int]:
        """The places of the columns whose alphabets are not known."""
        return [place for place, alphabet in self.symbols if not alphabet]

    def having_seen(self, seen: dict[int, set[Any]]) -> "Schema":
        """The schema with these alphabets."""
        alphabets = dict(self.symbols)
        for place, symbols in seen.items():
            assert self.names is not None
            if not 0 < len(symbols) <= _MOST_SYMBOLS:
                raise InputError(f"column {self.names[place]!r} has {len(symbols)} symbols")
            alphabets[place] = tuple(
                sorted(symbols, key=lambda each: (isinstance(each, str), each))
            )
        return replace(self, symbols=tuple(alphabets.items()))


class Reading(NamedTuple):
    """A schema as it applies to one table: the ``columns`` to take, and its ``marker`` if any."""

    schema: Schema
    columns: tuple[Any, ...]
    marker: str | None

    def frames(self, table: Any) -> Array:
        """The values [row, column], with each symbol as its place in its alphabet."""
        table, alphabets = as_table(table), dict(self.schema.symbols)
        columns = [
            _coded(table[name], alphabets[place]) if place in alphabets else _numeric(table[name])
            for place, name in enumerate(self.columns)
        ]
        return np.stack(columns, axis=1)

    def symbols_in(self, table: Any) -> dict[int, set[Any]]:
        """Those of each column whose alphabet is to be learnt."""
        return {
            place: set(as_table(table)[self.columns[place]].dropna().drop_duplicates().tolist())
            for place in self.schema.to_learn()
        }

    def marks(self, table: Any) -> Any:
        """The name of each row's sequence."""
        in_index = self.marker not in table.columns
        marks = table.index.get_level_values(self.marker) if in_index else table[self.marker]
        if (unmarked := np.asarray(marks.isna())).any():
            raise InputError(
                f"row {table.index[unmarked.argmax()]} has no {self.marker!r}, so it is in no "
                "sequence",
                remedy="Fill it in, or drop the row.",
            )
        return marks


def _numeric(column: Any) -> Array:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
        return column.to_numpy()
    try:
        return numbers(column, f"column {column.name!r}")
    except InputError as error:
        remedy = f"Leave it out; or if it names the sequences, pass lengths={column.name!r}."
        raise InputError(error.cause, remedy=remedy) from None


def _coded(column: Any, alphabet: tuple[Any, ...]) -> Array:
    import pandas

    codes, present = pandas.factorize(column)
    places = {symbol: place for place, symbol in enumerate(alphabet)}
    for code, symbol in enumerate(present.tolist()):
        if symbol not in places:
            raise InputError(
                f"row {column.index[np.argmax(codes == code)]}, column {column.name!r}: "
                f"{symbol!r} is an unknown symbol",
                remedy="Write it as missing, or fit with Categorical(symbols=[...]) listing it.",
            )
    return np.array([*(places[symbol] for symbol in present.tolist()), np.nan])[codes]


def is_pandas(X: Any) -> bool:
    """Whether ``X`` is a DataFrame, or a Series of single values. Asking imports nothing."""
    if (pandas := sys.modules.get("pandas")) is None:
        return False
    if isinstance(X, pandas.Series):
        return not (len(X) and X.dtype == object and np.ndim(X.iloc[0]))
    return isinstance(X, pandas.DataFrame)


def as_table(X: Any) -> Any:
    """A DataFrame. The columns of an array are named by their places."""
    import pandas

    if isinstance(X, pandas.DataFrame):
        return X
    try:
        return pandas.DataFrame(X, copy=False).infer_objects()
    except (TypeError, ValueError) as error:
        raise InputError(f"X is not a table of (frames, values): {error}") from None


def gathered(X: Any, lengths: Any, selects: bool) -> tuple[Any, Any]:
    """A ``groupby``, or a list of tables, as one table and its lengths. Anything else as it is."""
    if (pandas := sys.modules.get("pandas")) is not None:
        typing = pandas.api.typing
        if isinstance(X, typing.DataFrameGroupBy | typing.SeriesGroupBy):
            X = [group for _, group in X]
        elif isinstance(X, pandas.Series) and not is_pandas(X):  # Each item is a sequence.
            X = [each if is_pandas(each) else np.reshape(each, (len(each), -1)) for each in X]
    if hasattr(X, "to_pandas") and hasattr(X, "schema"):  # A table of Polars or of Arrow.
        X = X.to_pandas()
    if not isinstance(X, list | tuple) or not len(X):
        return X, lengths
    if selects and all(is_pandas(each) or np.ndim(each) == 2 for each in X):
        X = [each if is_pandas(each) else as_table(each) for each in X]
    if not all(map(is_pandas, X)) or _are_rows(X):
        return X, lengths
    return _one_table(X, lengths)


def _are_rows(items: Any) -> bool:
    """Series that all have the same words for an index are the rows of a table."""
    first = items[0]
    if first.ndim != 1 or not all(isinstance(label, str) for label in first.index):
        return False
    return all(each.index.equals(first.index) for each in items)


def _one_table(items: Any, lengths: Any) -> tuple[Any, Any]:
    import pandas

    sizes = [len(each) for each in items]
    if not isinstance(lengths, str | None) and not np.array_equal(lengths, sizes):
        raise InputError("X is a list of sequences, and lengths are not their lengths")
    columns = [sorted(map(str, each.columns)) if each.ndim == 2 else None for each in items]
    for index, own in enumerate(columns):
        if own != columns[0]:
            raise InputError(f"sequence {index} has the columns {own}, not {columns[0]}")
    return pandas.concat(items), lengths if isinstance(lengths, str) else sizes


def reading_of(table: Any, lengths: Any, schema: Schema, is_series: bool = False) -> Reading:
    """Match a table's columns to those that the estimator knows, or take them all and learn them.

    The name of a Series is not held against it: a model of one share's returns may see another's.
    """
    present = list(table.columns)
    if len(set(present)) < len(present):
        raise InputError(f"the columns of X must have different names, not {present}")
    markable = [*present, *getattr(table.index, "names", ())]
    if isinstance(lengths, str):
        if lengths not in markable:
            raise InputError(f"lengths names the column {lengths!r}, but X has {present}")
        schema = replace(schema, marker=lengths)
    marked = schema.marker is not None and schema.marker in markable
    marker = schema.marker if marked and isinstance(lengths, str | None) else None
    offered = tuple(name for name in present if not marked or name != schema.marker)
    is_named = not is_series and all(isinstance(name, str) for name in offered)
    if schema.names is None:
        if not offered:
            raise InputError("X has no columns of values")
        return Reading(replace(schema, names=offered if is_named else None), offered, marker)
    lacking = [name for name in schema.names if name not in present]
    if not lacking:
        return Reading(schema, schema.names, marker)
    if len(lacking) == len(schema.names) == len(offered) and not (is_named and schema.selects):
        if is_named:
            message = f"the columns {list(offered)} are taken for {list(schema.names)}, in order"
            warnings.warn(message, DhmmWarning, stacklevel=2)
        return Reading(schema, offered, marker)
    raise InputError(f"X lacks the columns {lacking}; it has {present}")


class Grouping(NamedTuple):
    """The sequences that a column marks, in the order in which they first appear."""

    names: Any
    offsets: Array
    order: Array | None  #: The rows by sequence, unless those of each are already together.


def grouped(marks: Any) -> Grouping:
    """Each sequence keeps its rows in the table's order."""
    import pandas

    codes, names = pandas.factorize(marks)
    order = np.argsort(codes, kind="stable") if (np.diff(codes) < 0).any() else None
    return Grouping(names, offsets_of(np.bincount(codes)), order)
