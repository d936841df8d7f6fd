"""Gaussian scoring against this core's float32 matrix product. NUMBA_CPU_NAME limits the first."""

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.harness import best_time, print_table
from dhmm.emissions.diagonal import DiagonalMixtures
from dhmm.kernels.mixtures.scoring import score_all

FRAMES, WIDTH, COMPONENTS, SIDE = 20_000, 39, 2400, 2048


def scoring_rate(per_state: int) -> float:
    """Only the multiplications and additions of the product count, but the log-sum is timed too."""
    flat = DiagonalMixtures.flat(COMPONENTS // per_state, np.zeros(WIDTH), np.ones(WIDTH))
    form = flat.split(np.full(flat.n_emissions, per_state)).linear_form
    frames = np.random.default_rng(0).standard_normal((FRAMES, WIDTH), np.float32)
    return (
        2 * FRAMES * form.coefficients.size / best_time(lambda: score_all(form, frames), repeats=15)
    )


def run() -> None:
    square = np.random.default_rng(0).standard_normal((SIDE, SIDE), np.float32)
    with threadpool_limits(1):
        limit = 2 * SIDE**3 / best_time(lambda: square @ square, repeats=15)
    rates = {size: scoring_rate(size) for size in (4, 6, 8, 16)}
    print_table(
        ["Gaussians a state", "dhmm, GFLOP/s", "Matrix product, GFLOP/s", "Share, %"],
        [(size, rate / 1e9, limit / 1e9, 100 * rate / limit) for size, rate in rates.items()],
    )
