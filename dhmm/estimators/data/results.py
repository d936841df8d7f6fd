"""Results in the form of ``X``: with its index, and lazy if it is."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from dhmm.arrays import Array
from dhmm.estimators.data.chunks import is_lazy_table
from dhmm.estimators.data.datasets import Dataset
from dhmm.estimators.data.partitions import Partition


class Form(NamedTuple):
    """What a result has for each frame: one value of this ``name``, or these ``columns``."""

    name: str
    columns: list[Any] | None = None
    dtype: type = np.float64


def in_form(values: Array, data: Dataset, form: Form, indexed: bool) -> Any:
    """Values by frame, in the order of the rows of ``X``, and if ``indexed`` with its labels."""
    origin = data.origin
    if origin.order is not None:
        values, by_sequence = np.empty_like(values), values
        values[origin.order] = by_sequence
    if not indexed or origin.labelled is None:
        return values
    if hasattr(origin.labelled, "dims"):
        return _data_array(values, origin.labelled, form)
    return _with_index(form, origin.labelled, values)


def _with_index(form: Form, table: Any, values: Array) -> Any:
    import pandas

    if form.columns is None:
        return pandas.Series(values, table.index, name=form.name, copy=False)
    return pandas.DataFrame(values, table.index, form.columns, copy=False)


def _data_array(values: Any, like: Any, form: Form) -> Any:
    time = like.dims[0]
    coords = {name: each for name, each in like.coords.items() if each.dims == (time,)}
    if form.columns is None:
        return type(like)(values, coords, [time], name=form.name)
    return type(like)(values, coords | {form.name: form.columns}, [time, form.name])


def lazily(
    work: Callable[..., tuple[Array, Array]], shared: Any, token: str, data: Dataset, form: Form
) -> Any:
    """The total score, and the values by frame in the chunks of ``X``. Neither is computed.

    ``work(partition, shared)`` gives a partition's scores and values. The partitions that begin in
    one chunk are one task, which takes its chunks from the collection's own graph. ``token`` makes
    the names of the tasks unique.
    """
    import dask
    import dask.array

    blocks, totals, stretches = data.origin.blocks, [], []
    assert blocks is not None and data.chunk_offsets is not None
    shared = dask.delayed(shared, name=f"model-{token}", traverse=False)
    width = () if form.columns is None else (len(form.columns),)
    for _, members in groupby(data.partitions, lambda each: each.source.parts[0].number):
        group = [replace(each, source=replace(each.source, chunks={})) for each in members]
        numbers = sorted({part.number for each in group for part in each.source.parts})
        task = dask.delayed(partial(_work_on, work, group, numbers), name=f"work-{token}", nout=2)
        total, values = task(shared, *(blocks[number] for number in numbers))
        shape = sum(each.n_frames for each in group), *width
        totals.append(total)
        stretches.append(dask.array.from_delayed(values, shape, form.dtype))
    total = dask.array.from_delayed(dask.delayed(_total)(totals), (), np.float64)
    values = dask.array.concatenate(stretches)
    sizes = np.diff(data.chunk_offsets)
    values = values.rechunk({0: tuple(sizes[sizes > 0].tolist())})
    if is_lazy_table(data.origin.labelled):
        return total, _lazy_table(values, data, form)
    return total, in_form(values, data, form, indexed=True)


def _work_on(
    work: Callable[..., tuple[Array, Array]],
    group: list[Partition],
    numbers: list[int],
    shared: Any,
    *blocks: Any,
) -> tuple[Array, Array]:
    convert = group[0].source.reader.convert
    frames = {number: convert(block) for number, block in zip(numbers, blocks, strict=True)}
    found = [work(each.holding(each.source.taken_from(frames)), shared) for each in group]
    scores, values = zip(*found, strict=True)
    return np.concatenate(scores), np.concatenate(values)


def _total(scores: list[Array]) -> Any:
    return np.concatenate(scores).sum()


def _lazy_table(values: Any, data: Dataset, form: Form) -> Any:
    import dask
    import dask.dataframe

    table, filled = data.origin.labelled, iter(values.to_delayed(optimize_graph=False).ravel())
    assert data.origin.blocks is not None and data.chunk_offsets is not None
    nothing = np.empty((0, *values.shape[1:]), form.dtype)
    label = dask.delayed(partial(_with_index, form))
    parts = [
        label(block, next(filled) if size else nothing)
        for block, size in zip(data.origin.blocks, np.diff(data.chunk_offsets), strict=True)
    ]
    meta = _with_index(form, table._meta, nothing)
    divisions = table.divisions if table.known_divisions else None
    return dask.dataframe.from_delayed(parts, meta, divisions, verify_meta=False)
