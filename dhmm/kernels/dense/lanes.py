"""A vector of eight float64 values: what ``lanes`` is to the sparse kernels, for the dense ones.

The lanes hold neighbouring states of one frame. A row whose length is no multiple of eight is
reached by ``load_some`` and ``store_some``, which touch only the first ``count`` values.
``zeros_for`` makes a vector of another width, on which loads, stores and arithmetic work too.
"""

import ctypes
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.extending import models, register_model

from dhmm.arrays import Array
from dhmm.kernels.simd.lanes import _call, _operation, _pointer

WIDTH = 8

intrinsic: Any = extending.intrinsic  # Its own annotations count the typing context as an argument.

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)


class _DoublesType(types.Type):
    """More than eight lanes are held in parts: LLVM would take twelve apart into single values."""

    def __init__(self, width: int) -> None:
        self.width, self.starts = width, range(0, width, WIDTH)
        self.parts = [ir.VectorType(ir.DoubleType(), min(width - k, WIDTH)) for k in self.starts]
        self.held = ir.LiteralStructType(self.parts) if width > WIDTH else self.parts[0]
        super().__init__(name=f"Doubles{width}")

    def split(self, builder: Any, value: Any) -> list[Any]:
        """The parts of a vector, or of a number in every lane."""
        if value.type != self.held:
            return [_broadcast(builder, value, part.count) for part in self.parts]
        return cgutils.unpack_tuple(builder, value) if self.width > WIDTH else [value]

    def join(self, builder: Any, parts: list[Any]) -> Any:
        """The vector of these parts."""
        return cgutils.make_anonymous_struct(builder, parts) if self.width > WIDTH else parts[0]

    def places(self, context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
        """The address of each part, from the first two arguments: an array and a flat index."""
        array, index = values[:2]
        return [
            _pointer(context, builder, signature, (array, builder.add(index, index.type(k))), part)
            for k, part in zip(self.starts, self.parts, strict=True)
        ]

    def masks(self, builder: Any, count: Any) -> list[Any]:
        """For each part, which of its lanes are among the first ``count``."""
        return [
            _first(builder, builder.sub(count, count.type(k)), part.count)
            for k, part in zip(self.starts, self.parts, strict=True)
        ]


_doubles = _DoublesType(WIDTH)


@register_model(_DoublesType)
class _DoublesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, kind.held)


def _lanewise(emit: Callable[..., Any]) -> Any:
    """An operation on two to four vectors of one width. A number stands for a vector of it."""

    def typed(*operands: Any) -> Any:
        (kind,) = {each for each in operands if isinstance(each, _DoublesType)}
        arguments = [each if each == kind else types.float64 for each in operands]

        def emit_wide(_: Any, builder: Any, __: Any, values: Any) -> Any:
            parts = zip(*(kind.split(builder, value) for value in values), strict=True)
            return kind.join(builder, [emit(builder, *each) for each in parts])

        return kind(*arguments), emit_wide

    typers = {
        3: lambda _, a, b: typed(a, b),
        4: lambda _, a, b, c: typed(a, b, c),
        5: lambda _, a, b, c, d: typed(a, b, c, d),
    }
    return intrinsic(typers[emit.__code__.co_argcount])


def aligned(size: int, count: int) -> Array:
    """``count`` rows of zeros that begin on cache lines, with ``size`` rounded up to sixteens."""
    size += -size % (2 * WIDTH)
    memory = np.zeros(count * size + WIDTH)
    address = ctypes.addressof(ctypes.c_char.from_buffer(memory.data))
    return np.ndarray((count, size), np.float64, memory, -address % 64)


def _broadcast(builder: Any, value: Any, width: int = WIDTH) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, width), None)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), width)(None))


def _first(builder: Any, count: Any, width: int = WIDTH) -> Any:
    lanes = ir.VectorType(ir.IntType(64), width)(list(range(width)))
    return builder.icmp_signed("<", lanes, _broadcast(builder, count, width))


@intrinsic
def zeros_for(_: Any, places: Any) -> Any:
    """A vector with a lane for each item of a tuple, whose length is known when compiling."""
    kind = _DoublesType(len(places))
    return kind(places), lambda *_: kind.held(None)


@intrinsic
def width_of(_: Any, a: Any) -> Any:
    """The number of lanes, as a constant."""
    return types.int64(a), lambda *_: ir.IntType(64)(a.width)


def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    places = signature.return_type.places(context, builder, signature, values)
    return signature.return_type.join(builder, [builder.load(each, align=8) for each in places])


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Eight values, from a flat index."""
    return _doubles(array, types.intp), _load


@intrinsic
def load_like(_: Any, array: Any, index: Any, like: Any) -> Any:
    """As many values as another vector has."""
    return like(array, types.intp, like), _load


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a vector."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        places = value.places(context, builder, signature, values)
        for part, place in zip(value.split(builder, values[2]), places, strict=True):
            builder.store(part, place, align=8)

    return types.void(array, types.intp, value), emit


@intrinsic
def load_some(_: Any, array: Any, index: Any, count: Any, rest: Any) -> Any:
    """At most ``count`` values; the other lanes are those of ``rest``."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places, parts = rest.places(context, builder, signature, values), []
        masks, others = rest.masks(builder, values[2]), rest.split(builder, values[3])
        for place, mask, other in zip(places, masks, others, strict=True):
            name = f"llvm.masked.load.v{other.type.count}f64.p0"
            parts.append(_call(builder, name, other.type, place, ir.IntType(32)(8), mask, other))
        return rest.join(builder, parts)

    return rest(array, types.intp, types.int64, rest), emit


@intrinsic
def store_some(_: Any, array: Any, index: Any, count: Any, value: Any) -> Any:
    """Write at most ``count`` values."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        places = value.places(context, builder, signature, values)
        masks, parts = value.masks(builder, values[2]), value.split(builder, values[3])
        for place, mask, part in zip(places, masks, parts, strict=True):
            name = f"llvm.masked.store.v{part.type.count}f64.p0"
            _call(builder, name, ir.VoidType(), part, place, ir.IntType(32)(8), mask)

    return types.void(array, types.intp, types.int64, value), emit


def _column(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The addresses of a column's values in eight rows; those past the end are the last row."""
    array = context.make_array(signature.args[0])(context, builder, values[0])
    height, width = (builder.extract_value(array.shape, axis) for axis in (0, 1))
    top, last, pointers = (
        builder.gep(array.data, [values[2]]),
        builder.sub(height, width.type(1)),
        [],
    )
    for lane in range(WIDTH):
        row = builder.add(values[1], width.type(lane))
        row = builder.select(builder.icmp_signed("<", row, last), row, last)
        pointers.append(builder.gep(top, [builder.mul(row, width)]))
    return pointers


@intrinsic
def load_column(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    """Eight values down from a row. A loop would compile to a gather, which is slower."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = ir.Constant(_DOUBLES, None)
        for lane, pointer in enumerate(_column(context, builder, signature, values)):
            result = builder.insert_element(result, builder.load(pointer), ir.IntType(32)(lane))
        return result

    return _doubles(matrix, types.intp, types.intp), emit


@intrinsic
def store_column(_: Any, matrix: Any, row: Any, column: Any, value: Any) -> Any:
    """Write eight values down from a row, or as many as there is room for."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointers = _column(context, builder, signature, values)
        for lane in reversed(range(WIDTH)):  # The last row's own value is written last.
            builder.store(builder.extract_element(values[3], ir.IntType(32)(lane)), pointers[lane])

    return types.void(matrix, types.intp, types.intp, _doubles), emit


splat = _operation(_doubles, types.float64)(_broadcast)
plus = _lanewise(lambda builder, a, b: builder.fadd(a, b))
minus = _lanewise(lambda builder, a, b: builder.fsub(a, b))
times = _lanewise(lambda builder, a, b: builder.fmul(a, b))
over = _lanewise(lambda builder, a, b: builder.fdiv(a, b))
# Numba lets an instruction be reordered unless it has flags of its own. This one stays as it is
# written, so that a tree of sums is not made into a chain.
fixed_plus = _lanewise(lambda builder, a, b: builder.fadd(a, b, flags=["nsz"]))


@intrinsic
def lane_of(_: Any, a: Any, lane: Any) -> Any:
    """One lane's value. It costs little if ``lane`` is a constant."""

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        result = ir.DoubleType()(0.0)
        for start, part in zip(a.starts, a.split(builder, values[0]), strict=True):
            within = builder.sub(values[1], values[1].type(start))
            here = builder.icmp_unsigned("<", within, within.type(part.type.count))
            result = builder.select(here, builder.extract_element(part, within), result)
        return result

    return types.float64(a, types.int64), emit


@_operation(_doubles, types.int64)
def ones(builder: Any, count: Any) -> Any:
    """1 in the first ``count`` lanes, and 0 in the rest."""
    return builder.uitofp(_first(builder, count), _DOUBLES)


@_lanewise
def fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """``a * b + c``."""
    return _call(builder, f"llvm.fmuladd.v{a.type.count}f64", a.type, a, b, c)


def _greater(builder: Any, a: Any, b: Any) -> Any:
    """The greater in each lane; ``b`` where ``a`` is NaN."""
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


maximum = _lanewise(_greater)


@_lanewise
def if_above(builder: Any, a: Any, b: Any, value: Any) -> Any:
    """``value`` where ``a > b``, else zero."""
    return builder.select(builder.fcmp_ordered(">", a, b), value, a.type(None))


@_lanewise
def either(builder: Any, a: Any, b: Any, if_above: Any, otherwise: Any) -> Any:
    """``if_above`` where ``a > b``, else ``otherwise``."""
    return builder.select(builder.fcmp_ordered(">", a, b), if_above, otherwise)


@_operation(types.int64, _doubles, _doubles)
def bits_above(builder: Any, a: Any, b: Any) -> Any:
    """A bit for each lane in which ``a > b``."""
    bits = builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(WIDTH))
    return builder.zext(bits, ir.IntType(64))


def _reduction(combine: Callable[..., Any]) -> Any:
    """Combine the lanes in a fixed order: four at a time, and then those four in pairs."""

    def emit(_: Any, builder: Any, signature: Any, values: Any) -> Any:
        def some(a: Any, first: int, count: int) -> Any:
            lanes = ir.VectorType(ir.IntType(32), count)(list(range(first, first + count)))
            return builder.shuffle_vector(a, a, lanes)

        parts = signature.args[0].split(builder, values[0])
        fours = [some(part, k, 4) for part in parts for k in range(0, part.type.count, 4)]
        result = reduce(partial(combine, builder), fours)
        for half in (2, 1):
            result = combine(builder, some(result, 0, half), some(result, half, half))
        return builder.extract_element(result, ir.IntType(32)(0))

    return intrinsic(lambda _, a: (types.float64(a), emit))


total = _reduction(lambda builder, a, b: builder.fadd(a, b, flags=["nsz"]))
greatest = _reduction(_greater)
