import os
import subprocess
import sys

import numpy as np

from dhmm.kernels.compiler import kernel
from dhmm.kernels.simd import lanes


@kernel
def apply(values, exps, logs, wide):
    for i in range(0, len(values), lanes.LANES):
        lanes.store(exps, i, lanes.exp(lanes.load(values, i)))
        lanes.store(logs, i, lanes.log(lanes.load(exps, i)))
        factors, powers = lanes.exp_in_parts(lanes.load(values, i) * lanes.splat(8.0))
        lanes.store(wide[0], i, factors)
        lanes.store(wide[1], i, powers)
    first = lanes.load(values, 0)
    return lanes.total(first), lanes.lowest_bit(lanes.bits_above(first, lanes.splat(values[4])))


def test_polynomials_match_numpy():
    values = np.linspace(-59, 40, 4096, dtype=np.float32)
    exps, logs, wide = np.empty_like(values), np.empty_like(values), np.stack([values, values])
    total, first_above = apply(values, exps, logs, wide)
    np.testing.assert_allclose(exps, np.exp(values.astype(float)), rtol=5e-6)
    np.testing.assert_allclose(logs, np.log(exps.astype(float)), atol=2e-7, rtol=2e-7)
    joined = np.ldexp(wide[0].astype(float), wide[1].astype(int))
    np.testing.assert_allclose(joined, np.exp(8 * values.astype(float)), rtol=3e-5)
    np.testing.assert_allclose(total, values[:16].sum(), rtol=1e-6)
    assert first_above == 5


def test_polynomials_need_no_fused_multiplication(tmp_path):
    plain = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    plain["NUMBA_CACHE_DIR"] = str(tmp_path)  # A script's kernels cannot be loaded again.
    code = f"import runpy; runpy.run_path({__file__!r})['test_polynomials_match_numpy']()"
    subprocess.run([sys.executable, "-c", code], env=plain, check=True)


def test_exp_in_parts_stays_finite():
    values = np.resize(np.float32([-np.inf, np.nan, -1e37, -3e9, -7e5, 1e8]), 16)
    wide = np.stack([values, values])
    apply(values, values.copy(), values.copy(), wide)
    logs = np.log(wide[0].astype(float)) + np.log(2) * wide[1]
    np.testing.assert_allclose(logs, np.fmax(8 * values, lanes.LEAST), rtol=1e-6)


def test_transpose():
    @kernel
    def turn(source, target):
        lanes.transpose(source, 3, source.shape[1], target, 16)

    source, target = np.arange(320, dtype="f4").reshape(16, 20), np.zeros((17, 16), "f4")
    turn(source, target)
    np.testing.assert_array_equal(target[1:], source[:, 3:19].T)
