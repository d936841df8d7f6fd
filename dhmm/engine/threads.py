"""One BLAS thread a task: Dask owns the parallelism, and threaded sums would change the bits."""

import os
from collections.abc import Callable

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


def limit_threads() -> Callable[[], None]:
    """Limit the libraries that are loaded and those loaded later. Returns the undoing."""
    from threadpoolctl import threadpool_limits

    before = {name: os.environ.get(name) for name in ONE_THREAD}
    os.environ.update(ONE_THREAD)
    limits = threadpool_limits(1)

    def restore() -> None:
        limits.restore_original_limits()
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value

    return restore
