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


def is_persisted(collection: Any) -> bool:
    """Whether parts of a Dask collection lie on a cluster."""
    return "distributed" in sys.modules and bool(sys.modules["distributed"].futures_of(collection))


def compute_here(collection: Any) -> Any:
    """Compute a Dask collection in this thread, unless parts of it are persisted on a cluster."""
    if is_persisted(collection):
        return collection.compute(scheduler=sys.modules["distributed"].get_client())
    return collection.compute(scheduler="synchronous")
