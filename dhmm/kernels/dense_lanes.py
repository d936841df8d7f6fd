"""A vector of eight float64 values: what ``lanes`` is to the sparse kernels, for the dense ones.

The lanes hold neighbouring states of one frame. A row whose length is no multiple of eight is
reached by ``load_some`` and ``store_some``, which touch only the first ``count`` values.
"""

from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic, models, register_model

from dhmm.kernels.compiler import leaf
from dhmm.kernels.lanes import _call, _operation, _pointer

WIDTH = 8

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


splat = _operation(_doubles, types.float64)(_broadcast)
plus = _binary(lambda builder, a, b: builder.fadd(a, b))
times = _binary(lambda builder, a, b: builder.fmul(a, b))
over = _binary(lambda builder, a, b: builder.fdiv(a, b))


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
