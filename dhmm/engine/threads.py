"""One BLAS thread a task: Dask owns the parallelism, and threaded sums would change the bits."""

import os
import sys
from collections.abc import Callable
from functools import lru_cache
from typing import Any

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


@lru_cache(maxsize=1)
def _libraries(n_modules: int) -> Any:
    """Finding them takes longer than a small fit, so it is done again only after an import."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def limit_threads() -> Callable[[], None]:
    """Limit the libraries that are loaded and those loaded later. Returns the undoing."""
    before = {name: os.environ.get(name) for name in ONE_THREAD}
    os.environ.update(ONE_THREAD)
    limits = _libraries(len(sys.modules)).limit(limits=1)

    def restore() -> None:
        limits.restore_original_limits()
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value

    return restore
