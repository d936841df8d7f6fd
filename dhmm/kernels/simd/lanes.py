"""A vector of sixteen float32 values that kernels hold in registers.

Numba calls ``exp`` and ``log`` one value at a time and will not keep a tile of sums in registers,
so the hot loops say what they mean with this type. It is LLVM's generic vector, which becomes one
AVX-512 register, two AVX2 registers or four NEON registers. ``+``, ``-`` and ``*`` work on it.
Loads and stores take a flat index into a C-contiguous array and check no bounds.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from llvmlite import ir
from numba.core import cgutils, config, types
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, overload, register_model

from dhmm.kernels.compiler import Dispatcher, leaf

LANES = 16
LEAST = -1e15  #: The lowest logarithm that ``exp_in_parts`` tells apart.
#: Whether a vector is one register. Numba keeps compiled code apart by the processor's features.
WIDE = "+avx512f" in (config.CPU_FEATURES or get_host_cpu_features()).split(",")

if TYPE_CHECKING:
    from llvmlite.ir import IRBuilder as Builder
    from llvmlite.ir import Value
    from numba.core.base import BaseContext as Context
    from numba.core.types import Type
    from numba.core.typing import Signature

    Values: TypeAlias = Sequence[Value]
    #: An intrinsic is given its arguments' types. It answers with its signature and a function
    #: that emits its instructions, or with None if it takes no such types.
    Definition: TypeAlias = tuple[Signature, Callable[..., object]] | None

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(32), LANES)
_WORDS = (types.float32, types.int32)


class Lanes(types.Type):
    """The vector's type, for Numba and for annotations."""

    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = Lanes()


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: object, kind: Lanes) -> None:
        super().__init__(manager, kind, _FLOATS)


def _call(builder: Builder, name: str, result: ir.Type, *values: Value, **flags: object) -> Value:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values, **flags)


def _pointer(
    context: Context, builder: Builder, signature: Signature, values: Values, vector: ir.Type
) -> Value:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), vector.as_pointer())


def _operation(result: Type, *arguments: Type) -> Callable[[Callable[..., Value]], Dispatcher]:
    """Make an intrinsic of a function that takes an IR builder and the operands."""

    def define(emit: Callable[..., Value]) -> Dispatcher:
        typed = result(*arguments), lambda _, builder, __, values: emit(builder, *values)
        typers = (  # Numba counts the parameters, so ``*arguments`` will not do.
            lambda _, a: typed,
            lambda _, a, b: typed,
            lambda _, a, b, c: typed,
        )
        return intrinsic(typers[len(arguments) - 1])

    return define


@intrinsic
def load(_: object, array: Type, index: Type) -> Definition:
    """Sixteen values of a float32 array, or the bits of an int32 one."""

    def emit(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        return builder.load(_pointer(context, builder, signature, values, _FLOATS), align=4)

    return (_lanes(array, types.intp), emit) if array.dtype in _WORDS else None


@intrinsic
def store(_: object, array: Type, index: Type, value: Type) -> Definition:
    """Write sixteen values of a float32 array, or the bits of an int32 one."""

    def emit(context: Context, builder: Builder, signature: Signature, values: Values) -> None:
        builder.store(values[2], _pointer(context, builder, signature, values, _FLOATS), align=4)

    return (types.void(array, types.intp, _lanes), emit) if array.dtype in _WORDS else None


@intrinsic
def prefetch(_: object, array: Type, index: Type) -> Definition:
    """Ask for a value's line of memory ahead of its use. It may lie past the array's end."""

    def emit(context: Context, builder: Builder, signature: Signature, values: Values) -> None:
        pointer = _pointer(context, builder, signature, values, ir.IntType(8))
        reading_data = (ir.IntType(32)(flag) for flag in (0, 3, 1))
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), pointer, *reading_data)

    return types.void(array, types.intp), emit


@intrinsic
def add_into(_: object, array: Type, index: Type, value: Type) -> Definition:
    """Add to sixteen values of a float64 array."""

    def emit(context: Context, builder: Builder, signature: Signature, values: Values) -> None:
        pointer = _pointer(context, builder, signature, values, _DOUBLES)
        summed = builder.fadd(builder.load(pointer, align=8), builder.fpext(values[2], _DOUBLES))
        builder.store(summed, pointer, align=8)

    return (types.void(array, types.intp, _lanes), emit) if array.dtype == types.float64 else None


def _zipped(run: int, group: int) -> list[list[int]]:
    """Two shuffles that take runs of lanes from two vectors in turn, within each group of lanes."""
    lanes = np.arange(2 * LANES).reshape(2, LANES // group, 2, group // run // 2, run)
    return lanes.transpose(2, 1, 3, 0, 4).reshape(2, LANES).tolist()  # type: ignore[no-any-return]


# A bit of the row's index, and its shuffles. Each is one instruction, whether a register has 4, 8
# or 16 lanes; shuffles of single lanes across a whole vector would take AVX2 five times as long.
_TRANSPOSING = ((2, _zipped(1, 4)), (1, _zipped(1, 4)), (4, _zipped(4, 8)), (8, _zipped(8, 16)))


@intrinsic
def transpose(
    _: object, source: Type, start: Type, stride: Type, target: Type, index: Type
) -> Definition:
    """Turn sixteen rows of sixteen values, ``stride`` apart, into as many vectors end to end."""

    def emit(context: Context, builder: Builder, signature: Signature, values: Values) -> None:
        def row(array: int, first: Value, step: Value, number: int) -> Value:
            data = context.make_array(signature.args[array])(context, builder, values[array]).data
            at = builder.add(first, builder.mul(step, cgutils.intp_t(number)))
            return builder.bitcast(builder.gep(data, [at]), _FLOATS.as_pointer())

        rows = [builder.load(row(0, values[1], values[2], i), align=4) for i in range(LANES)]
        for bit, orders in _TRANSPOSING:
            for i in (i for i in range(LANES) if not i & bit):
                pair = rows[i], rows[i + bit]
                rows[i], rows[i + bit] = (
                    builder.shuffle_vector(*pair, ir.Constant(_INTEGERS, each)) for each in orders
                )
        for i, vector in enumerate(rows):
            builder.store(vector, row(3, values[4], cgutils.intp_t(LANES), i), align=4)

    fits = source.dtype == target.dtype == types.float32
    return (types.void(source, types.intp, types.intp, target, types.intp), emit) if fits else None


@intrinsic
def choose(_: object, condition: Type, yes: Type, no: Type) -> Definition:
    """``yes if condition else no`` for scalars, without a branch that could be mispredicted."""

    def emit(context: Context, builder: Builder, signature: Signature, values: Values) -> Value:
        chosen = builder.select(*values)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return yes(types.boolean, yes, yes), emit


def _everywhere(builder: Builder, value: Value) -> Value:
    first = builder.insert_element(ir.Constant(_FLOATS, None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.Constant(_INTEGERS, None))


@_operation(_lanes, types.float32)
def splat(builder: Builder, value: Value) -> Value:
    """One value in every lane."""
    return _everywhere(builder, value)


@_operation(_lanes, types.int32)
def splat_bits(builder: Builder, value: Value) -> Value:
    """One int32 in every lane, to be stored as it is."""
    return _everywhere(builder, builder.bitcast(value, ir.FloatType()))


@_operation(_lanes, _lanes, _lanes, _lanes)
def fma(builder: Builder, a: Value, b: Value, c: Value) -> Value:
    """``a * b + c``."""
    return _call(builder, "llvm.fmuladd.v16f32", _FLOATS, a, b, c)


@_operation(_lanes, _lanes, _lanes)
def maximum(builder: Builder, a: Value, b: Value) -> Value:
    """The greater in each lane."""
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@_operation(_lanes, _lanes, _lanes)
def at_least(builder: Builder, a: Value, b: Value) -> Value:
    """One where ``a >= b``, else zero."""
    ones = ir.Constant(_FLOATS, [1.0] * LANES)
    return builder.select(builder.fcmp_ordered(">=", a, b), ones, ir.Constant(_FLOATS, None))


@_operation(types.intp, _lanes, _lanes)
def bits_above(builder: Builder, a: Value, b: Value) -> Value:
    """An integer whose bit ``i`` says that ``a > b`` in lane ``i``."""
    bits = builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(LANES))
    return builder.zext(bits, cgutils.intp_t)


@_operation(types.intp, types.intp)
def lowest_bit(builder: Builder, bits: Value) -> Value:
    """The position of the lowest bit that is set."""
    return builder.cttz(bits, cgutils.true_bit)


@_operation(types.float32, _lanes)
def total(builder: Builder, a: Value) -> Value:
    """The sum of the lanes."""
    zero = ir.FloatType()(0.0)
    return _call(
        builder, "llvm.vector.reduce.fadd.v16f32", zero.type, zero, a, fastmath=["reassoc"]
    )


def _integers(value: int) -> Value:
    return ir.Constant(_INTEGERS, [value] * LANES)


@_operation(_lanes, _lanes)
def _power_of_two(builder: Builder, rounded: Value) -> Value:
    """``2 ** n`` for the ``n`` in the low bits of ``n + _ROUNDER``."""
    exponent = builder.add(builder.bitcast(rounded, _INTEGERS), _integers(127))
    return builder.bitcast(builder.shl(exponent, _integers(23)), _FLOATS)


@_operation(_lanes, _lanes)
def _less_rounder(builder: Builder, rounded: Value) -> Value:
    """By way of its bits: the compiler may cancel a subtraction against the addition before it."""
    whole = builder.sub(builder.bitcast(rounded, _INTEGERS), _integers(0x4B400000))
    return builder.sitofp(whole, _FLOATS)


@_operation(_lanes, _lanes)
def _nearest_integer(builder: Builder, a: Value) -> Value:
    return _call(builder, "llvm.rint.v16f32", _FLOATS, a)


@_operation(_lanes, _lanes)
def _exponent(builder: Builder, a: Value) -> Value:
    """The ``n`` for which ``a / 2 ** n`` lies between the square roots of 1/2 and 2."""
    shifted = builder.sub(builder.bitcast(a, _INTEGERS), _integers(0x3F3504F3))
    return builder.sitofp(builder.ashr(shifted, _integers(23)), _FLOATS)


@_operation(types.float64, types.int64)
def two_to(builder: Builder, n: Value) -> Value:
    """A scalar ``2.0 ** n`` for ``n`` up to 1023, but zero for -1023, which is the least."""
    return builder.bitcast(builder.shl(builder.add(n, n.type(1023)), n.type(52)), ir.DoubleType())


@_operation(types.int64, types.float64)
def floor_log2(builder: Builder, x: Value) -> Value:
    """Of a scalar that is not negative; -1023 at the least."""
    bits = builder.bitcast(x, ir.IntType(64))
    return builder.sub(builder.lshr(bits, bits.type(52)), bits.type(1023))


def _define_operator(function: object, instruction: str) -> None:
    apply = _operation(_lanes, _lanes, _lanes)(lambda ir_, a, b: getattr(ir_, instruction)(a, b))

    @overload(function)
    def _(a: object, b: object) -> object:  # Numba wants the same annotations on both.
        def implementation(a: object, b: object) -> object:
            return apply(a, b)

        return implementation if a == b == _lanes else None


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")

_ROUNDER = 1.5 * 2**23  # Adding it rounds a float32 to an integer.
_LOG_2 = 0.6931471805599453


@leaf
def _exp_near_zero(r: Lanes) -> Lanes:
    """Taylor's series to the sixth power, by Horner's rule."""
    p = fma(splat(1 / 720), r, splat(1 / 120))
    p = fma(fma(fma(p, r, splat(1 / 24)), r, splat(1 / 6)), r, splat(0.5))
    return fma(fma(p, r, splat(1.0)), r, splat(1.0))


@leaf
def exp(x: Lanes) -> Lanes:
    """``exp(x)`` for ``x <= 88``, within 5e-6; never less than ``exp(-60)``, so never denormal."""
    x = maximum(x, splat(-60.0))
    # With x = n log 2 + r for a whole n, exp(x) is exp(r) times 2 ** n.
    rounded = fma(x, splat(1 / _LOG_2), splat(_ROUNDER))
    r = fma(_less_rounder(rounded), splat(-_LOG_2), x)
    return _exp_near_zero(r) * _power_of_two(rounded)


@leaf
def exp_in_parts(x: Lanes) -> tuple[Lanes, Lanes]:
    """``exp(x)`` of any size, as a factor near one and a power of two. NaN counts as ``LEAST``."""
    x = maximum(x, splat(LEAST))
    n = _nearest_integer(x * splat(1 / _LOG_2))
    r = maximum(fma(n, splat(-_LOG_2), x), splat(-1.0))
    return _exp_near_zero(splat(0.0) - maximum(splat(0.0) - r, splat(-1.0))), n


@leaf
def log(x: Lanes) -> Lanes:
    """``log(x)`` for positive, normal ``x``, to float32 precision."""
    # With x = m * 2 ** n, log(m) is 2 atanh(s), whose series in s is short for m near one.
    n = _exponent(x)
    mantissa = x * _power_of_two(splat(_ROUNDER) - n)
    s = (mantissa - splat(1.0)) / (mantissa + splat(1.0))
    s2 = s * s
    p = fma(fma(fma(splat(2 / 7), s2, splat(2 / 5)), s2, splat(2 / 3)), s2, splat(2.0))
    return fma(n, splat(_LOG_2), p * s)
