"""A vector of eight float64 values: what ``lanes`` is to the sparse kernels, for the dense ones.

The lanes hold neighbouring states of one frame. A row whose length is no multiple of eight is
reached by ``load_some`` and ``store_some``, which touch only the first ``count`` values.
"""

import ctypes
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending
from numba.core import types
from numba.extending import models, register_model

from dhmm.arrays import Array
from dhmm.kernels.compiler import leaf
from dhmm.kernels.lanes import _call, _operation, _pointer

WIDTH = 8

intrinsic: Any = extending.intrinsic  # Its own annotations count the typing context as an argument.

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_SHORTS = ir.VectorType(ir.IntType(32), WIDTH)
_LONGS = ir.VectorType(ir.IntType(64), WIDTH)


class _DoublesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Doubles")


_doubles = _DoublesType()
_binary = _operation(_doubles, _doubles, _doubles)


@register_model(_DoublesType)
class _DoublesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES)


def aligned(size: int, count: int) -> Array:
    """``count`` rows of zeros that begin on cache lines, with ``size`` rounded up to sixteens."""
    size += -size % (2 * WIDTH)
    memory = np.zeros(count * size + WIDTH)
    address = ctypes.addressof(ctypes.c_char.from_buffer(memory.data))
    return np.ndarray((count, size), np.float64, memory, -address % 64)


def _broadcast(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, WIDTH), None)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(_SHORTS, None))


def _first(builder: Any, count: Any) -> Any:
    lanes = ir.Constant(_LONGS, list(range(WIDTH)))
    return builder.icmp_signed("<", lanes, _broadcast(builder, count))


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Eight values, from a flat index."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, values, _DOUBLES), align=8)

    return _doubles(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write eight values."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _pointer(context, builder, signature, values, _DOUBLES), align=8)

    return types.void(array, types.intp, _doubles), emit


@intrinsic
def load_some(_: Any, array: Any, index: Any, count: Any, rest: Any) -> Any:
    """At most ``count`` values; the other lanes are those of ``rest``."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _pointer(context, builder, signature, values, _DOUBLES)
        operands = pointer, ir.IntType(32)(8), _first(builder, values[2]), values[3]
        return _call(builder, "llvm.masked.load.v8f64.p0", _DOUBLES, *operands)

    return _doubles(array, types.intp, types.int64, _doubles), emit


@intrinsic
def store_some(_: Any, array: Any, index: Any, count: Any, value: Any) -> Any:
    """Write at most ``count`` values."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = _pointer(context, builder, signature, values, _DOUBLES)
        operands = values[3], pointer, ir.IntType(32)(8), _first(builder, values[2])
        _call(builder, "llvm.masked.store.v8f64.p0", ir.VoidType(), *operands)

    return types.void(array, types.intp, types.int64, _doubles), emit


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
plus = _binary(lambda builder, a, b: builder.fadd(a, b))
minus = _binary(lambda builder, a, b: builder.fsub(a, b))
times = _binary(lambda builder, a, b: builder.fmul(a, b))
over = _binary(lambda builder, a, b: builder.fdiv(a, b))
# Numba lets an instruction be reordered unless it has flags of its own. This one stays as it is
# written, so that a tree of sums is not made into a chain.
fixed_plus = _binary(lambda builder, a, b: builder.fadd(a, b, flags=["nsz"]))


@_operation(_doubles, _doubles, types.int64)
def splat_lane(builder: Any, a: Any, lane: Any) -> Any:
    """One lane's value in all. It is a single instruction if ``lane`` is a constant."""
    return _broadcast(builder, builder.extract_element(a, lane))


@_operation(_doubles, types.int64)
def ones(builder: Any, count: Any) -> Any:
    """1 in the first ``count`` lanes, and 0 in the rest."""
    return builder.uitofp(_first(builder, count), _DOUBLES)


@_operation(_doubles, _doubles, _doubles, _doubles)
def fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """``a * b + c``."""
    return _call(builder, "llvm.fmuladd.v8f64", _DOUBLES, a, b, c)


@_binary
def maximum(builder: Any, a: Any, b: Any) -> Any:
    """The greater in each lane; ``b`` where ``a`` is NaN."""
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@_operation(_doubles, _doubles, _doubles, _doubles)
def if_above(builder: Any, a: Any, b: Any, value: Any) -> Any:
    """``value`` where ``a > b``, else zero."""
    return builder.select(builder.fcmp_ordered(">", a, b), value, ir.Constant(_DOUBLES, None))


@_operation(types.int64, _doubles, _doubles)
def bits_above(builder: Any, a: Any, b: Any) -> Any:
    """A bit for each lane in which ``a > b``."""
    bits = builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(WIDTH))
    return builder.zext(bits, ir.IntType(64))


@_operation(types.float64, _doubles)
def total(builder: Any, a: Any) -> Any:
    """The sum of the lanes."""
    zero = ir.DoubleType()(0.0)
    return _call(builder, "llvm.vector.reduce.fadd.v8f64", zero.type, zero, a, fastmath=["reassoc"])


@_operation(types.float64, _doubles)
def greatest(builder: Any, a: Any) -> Any:
    """The greatest of the lanes, none of which is NaN."""
    return _call(builder, "llvm.vector.reduce.fmax.v8f64", ir.DoubleType(), a, fastmath=["nnan"])


@_operation(_doubles, _doubles)
def _rounded(builder: Any, a: Any) -> Any:
    return _call(builder, "llvm.rint.v8f64", _DOUBLES, a)


@_binary
def _shifted(builder: Any, a: Any, exponent: Any) -> Any:
    """``a * 2 ** exponent``, where that is a normal number."""
    whole = builder.sext(builder.fptosi(exponent, _SHORTS), _LONGS)
    bits = builder.shl(whole, ir.Constant(_LONGS, [52] * WIDTH))
    return builder.bitcast(builder.add(builder.bitcast(a, _LONGS), bits), _DOUBLES)


@_operation(_doubles, _doubles)
def _exponent(builder: Any, a: Any) -> Any:
    """``floor(log2(a))``, where ``a`` is positive and normal."""
    bits = builder.lshr(builder.bitcast(a, _LONGS), ir.Constant(_LONGS, [52] * WIDTH))
    biased = builder.sitofp(builder.trunc(bits, _SHORTS), _DOUBLES)
    return builder.fsub(biased, ir.Constant(_DOUBLES, [1023.0] * WIDTH))


@leaf
def log(x: Any) -> Any:
    """``log(x)`` for positive, normal ``x``, within 1e-15."""
    n, one = _exponent(times(x, splat(1.4142135623730951))), splat(1.0)
    mantissa = _shifted(x, minus(splat(0.0), n))
    s = over(minus(mantissa, one), plus(mantissa, one))
    square = times(s, s)
    fourth = times(square, square)
    even = fma(fma(splat(2 / 17), fourth, splat(2 / 13)), fourth, splat(2 / 9))
    even = fma(fma(even, fourth, splat(2 / 5)), fourth, splat(2.0))
    odd = fma(fma(splat(2 / 15), fourth, splat(2 / 11)), fourth, splat(2 / 7))
    odd = fma(odd, fourth, splat(2 / 3))
    return fma(n, splat(0.6931471805599453), times(fma(odd, square, even), s))


@leaf
def exp(x: Any) -> Any:
    """``exp(x)`` for ``|x| < 700``, within 1e-13."""
    n = _rounded(times(x, splat(1.4426950408889634)))
    r = fma(n, splat(-0.6931471805599453), x)
    square = times(r, r)
    even = fma(fma(splat(1 / 3628800), square, splat(1 / 40320)), square, splat(1 / 720))
    odd = fma(fma(splat(1 / 39916800), square, splat(1 / 362880)), square, splat(1 / 5040))
    even = fma(fma(fma(even, square, splat(1 / 24)), square, splat(1 / 2)), square, splat(1.0))
    odd = fma(fma(fma(odd, square, splat(1 / 120)), square, splat(1 / 6)), square, splat(1.0))
    return _shifted(fma(odd, r, even), n)
