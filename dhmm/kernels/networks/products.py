"""Matrix products to about three digits, which is all that a network needs.

AMD's processors from Zen 4 multiply pairs of bfloat16 values, and add them in float32, at twice
the rate of float32 values. NumPy has no such type, so the kernel is here. A *pair* is an int32
that holds two values which are neighbours along the axis that is summed over. Other processors get
NumPy's float32 product.
"""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING, TypeAlias

import numba
import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils
from numba.extending import intrinsic

from dhmm.arrays import Array
from dhmm.kernels.compiler import kernel, leaf
from dhmm.kernels.simd.lanes import LANES, Lanes, load, splat, splat_bits, store

if TYPE_CHECKING:
    from dhmm.kernels.simd.lanes import Builder, Definition, Type, Value, Values

# A tile of the result stays in 16 of the 32 vector registers.
_TILE_ROWS, _TILE_COLUMNS = 4, 4 * LANES
_HALF_STEP = 0x8000  # Added to a float32's bits, it rounds their upper half, which is a bfloat16.
_DOT_PRODUCTS = "llvm.x86.avx512bf16.dpbf16ps.512"

_Row: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes]


@cache
def has_fast_pairs() -> bool:
    """Intel's processors have the instruction too, but gain nothing by it."""
    config = numba.config
    if config.DISABLE_JIT or config.CPU_NAME or config.CPU_FEATURES is not None:
        return False
    is_amd = binding.get_host_cpu_name().startswith("znver")
    return is_amd and bool(binding.get_host_cpu_features().get("avx512bf16"))


def product(left: Array, right: Array) -> Array:
    """``left @ right``, C-contiguous, for float32 matrices. Either may be a transposed view."""
    if not has_fast_pairs():
        return left @ right
    (n_rows, depth), n_columns = left.shape, right.shape[1]
    if depth != len(right):
        raise ValueError(f"matrices of the shapes {left.shape} and {right.shape} have no product")
    out = np.empty((_whole(n_rows, _TILE_ROWS), _whole(n_columns, _TILE_COLUMNS)), np.float32)
    room = np.empty((depth + 1) // 2 * _TILE_COLUMNS + LANES, np.int32)
    _multiply(*_pairs(left, out.shape[0]), *_pairs(right.T, out.shape[1]), room, out)
    return np.ascontiguousarray(out[:n_rows, :n_columns])


def _whole(size: int, step: int) -> int:
    return -(-size // step) * step


def _pairs(matrix: Array, n_rows: int) -> tuple[Array, int, int]:
    """The pairs of each row, with rows of zeros up to ``n_rows``. They lie in memory as the matrix
    does, so the steps from row to row and from pair to pair come with them."""
    n_pairs = (matrix.shape[1] + 1) // 2
    if matrix.strides[0] < matrix.strides[1]:
        # Rows that are a power of two apart would compete for the same lines of the cache.
        pairs = np.empty((n_pairs, n_rows + LANES), np.int32)
        _pair_rows(np.ascontiguousarray(matrix.T, np.float32).view(np.int32), pairs)
        return pairs.ravel(), 1, pairs.shape[1]
    pairs = np.empty((n_rows, n_pairs), np.int32)
    _pair_columns(np.ascontiguousarray(matrix, np.float32).view(np.int32), pairs)
    return pairs.ravel(), n_pairs, 1


@leaf
def _pair(first: int, second: int) -> np.int32:
    return np.int32((first + _HALF_STEP) >> 16 & 0xFFFF | (second + _HALF_STEP) & ~0xFFFF)


@kernel
def _pair_rows(bits: Array, pairs: Array) -> None:
    n_rows, n_columns = bits.shape
    for row in range(len(pairs)):
        first, second, out = bits[2 * row], bits[min(2 * row + 1, n_rows - 1)], pairs[row]
        present = np.int32(-1 if 2 * row + 1 < n_rows else 0)
        for column in range(n_columns):
            out[column] = _pair(first[column], second[column] & present)
        out[n_columns:] = 0


@kernel
def _pair_columns(bits: Array, pairs: Array) -> None:
    n_rows, n_columns = bits.shape
    for row in range(n_rows):
        values, out = bits[row], pairs[row]
        for column in range(n_columns // 2):
            out[column] = _pair(values[np.uintp(2 * column)], values[np.uintp(2 * column + 1)])
        if n_columns % 2:
            out[-1] = _pair(values[-1], 0)
    pairs[n_rows:] = 0


@intrinsic
def _add_products(_: object, sums: Type, left: Type, right: Type) -> Definition:
    """In each lane, the sum plus the dot product of two pairs."""

    def emit(_: object, builder: Builder, __: object, values: Values) -> Value:
        # LLVM 15 takes the pairs as integers, and later versions still accept that.
        floats, pairs = values[0].type, ir.VectorType(ir.IntType(32), LANES)
        kind = ir.FunctionType(floats, [floats, pairs, pairs])
        instruction = cgutils.get_or_insert_function(builder.module, kind, _DOT_PRODUCTS)
        factors = [builder.bitcast(value, pairs) for value in values[1:]]
        return builder.call(instruction, [values[0], *factors])

    return sums(sums, left, right), emit


@leaf
def _load_row(array: Array, at: int) -> _Row:
    first, second = load(array, at), load(array, at + LANES)
    return first, second, load(array, at + 2 * LANES), load(array, at + 3 * LANES)


@leaf
def _store_row(array: Array, at: int, row: _Row) -> None:
    store(array, at, row[0])
    store(array, at + LANES, row[1])
    store(array, at + 2 * LANES, row[2])
    store(array, at + 3 * LANES, row[3])


@leaf
def _add_to_row(sums: _Row, pair: int, row: _Row) -> _Row:
    factor = splat_bits(pair)
    return (
        _add_products(sums[0], factor, row[0]),
        _add_products(sums[1], factor, row[1]),
        _add_products(sums[2], factor, row[2]),
        _add_products(sums[3], factor, row[3]),
    )


@kernel
def _multiply(
    left: Array,
    row_step: int,
    left_step: int,
    right: Array,
    column_step: int,
    right_step: int,
    room: Array,
    out: Array,
) -> None:
    """A few columns of ``right`` are copied side by side into a panel, and all rows meet them."""
    (n_rows, n_columns), n_pairs = out.shape, len(room) // _TILE_COLUMNS
    # It starts on a line of the cache, so that no vector lies across two.
    panel = room[-np.intp(room.ctypes.data) // room.itemsize % LANES :]
    zeros = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
    for column in range(0, n_columns, _TILE_COLUMNS):
        for pair in range(n_pairs):
            source, target = column * column_step + pair * right_step, pair * _TILE_COLUMNS
            if column_step == 1:
                _store_row(panel, target, _load_row(right, source))
            else:
                for each in range(_TILE_COLUMNS):
                    panel[np.uintp(target + each)] = right[np.uintp(source + each * column_step)]
        for row in range(0, n_rows, _TILE_ROWS):
            first = second = third = fourth = zeros
            for pair in range(n_pairs):
                at = row * row_step + pair * left_step
                values = _load_row(panel, pair * _TILE_COLUMNS)
                first = _add_to_row(first, left[np.uintp(at)], values)
                second = _add_to_row(second, left[np.uintp(at + row_step)], values)
                third = _add_to_row(third, left[np.uintp(at + 2 * row_step)], values)
                fourth = _add_to_row(fourth, left[np.uintp(at + 3 * row_step)], values)
            _store_row(out, row * n_columns + column, first)
            _store_row(out, (row + 1) * n_columns + column, second)
            _store_row(out, (row + 2) * n_columns + column, third)
            _store_row(out, (row + 3) * n_columns + column, fourth)
