"""The Dask client that the user has opened, if there is one. Asking imports nothing."""

import sys
from typing import Any


def ambient_client() -> Any:
    """The default client; but None inside a task, where waiting on the cluster could block it."""
    if "distributed" not in sys.modules:
        return None
    from distributed import default_client, get_worker

    try:
        get_worker()
    except ValueError:
        try:
            client = default_client()
        except ValueError:
            return None
        return client if client.status == "running" and not client.asynchronous else None
    return None


def compute_here(collection: Any) -> Any:
    """Compute a Dask collection in this thread, unless parts of it are persisted on a cluster."""
    if "distributed" in sys.modules:
        from distributed import futures_of, get_client

        if futures_of(collection):
            return collection.compute(scheduler=get_client())
    return collection.compute(scheduler="synchronous")
