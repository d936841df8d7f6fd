"""``exp`` and ``log`` of eight float64 values, by polynomials."""

from typing import Any

from llvmlite import ir

from dhmm.kernels.compiler import leaf
from dhmm.kernels.dense.lanes import (
    _DOUBLES,
    WIDTH,
    _doubles,
    _lanewise,
    fma,
    minus,
    over,
    plus,
    splat,
    times,
)
from dhmm.kernels.simd.lanes import _call, _operation

_SHORTS = ir.VectorType(ir.IntType(32), WIDTH)
_LONGS = ir.VectorType(ir.IntType(64), WIDTH)


@_operation(_doubles, _doubles)
def _rounded(builder: Any, a: Any) -> Any:
    return _call(builder, "llvm.rint.v8f64", _DOUBLES, a)


@_lanewise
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
