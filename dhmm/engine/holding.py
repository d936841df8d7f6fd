"""Keeping an adaptive cluster from shrinking between two passes.

Dask sees no task during an M-step, and would retire workers with their caches and their kernels.
"""

from typing import Any

from distributed import SchedulerPlugin


class HoldWorkers(SchedulerPlugin):
    """Offers no worker for retirement while a client is connected, so a killed job holds none."""

    def __init__(self, client_id: str) -> None:
        self._client_id = client_id

    def valid_workers_downscaling(self, scheduler: Any, workers: list[Any]) -> list[Any]:
        return [] if self._client_id in scheduler.clients else workers
