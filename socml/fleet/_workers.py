"""Sharing a fleet out among processes, through joblib."""

from collections.abc import Iterable, Iterator
from concurrent.futures import BrokenExecutor
from typing import Any, Protocol

import joblib
import numpy as np

# A task takes about a second, and starting a worker takes several.
_TASK_ROWS, _TASKS_PER_WORKER = 100_000, 8
# Resuming a battery costs as much as this many rows. Counting it also limits the states in a task.
_ROWS_PER_BATTERY = 2000
_WORKER_DIED = (
    "A worker died, most likely for lack of memory. Use fewer workers, or give them fewer days at a time."
)


class Progress(Protocol):
    def begin(self, description: str, n_rows: int | None = None) -> None: ...

    def advance(self, n_rows: int) -> None: ...


def share_out(n_rows: list[int], n_batteries: list[int] | int = 1) -> list[np.ndarray]:
    """The positions of these row counts, in consecutive groups of about a task's worth."""
    cost = np.add(n_rows, np.multiply(n_batteries, _ROWS_PER_BATTERY))
    task = (np.cumsum(cost) - cost) // _TASK_ROWS
    return np.split(np.arange(len(task)), np.flatnonzero(np.diff(task)) + 1)


def run_tasks(calls: Iterable[Any], n_tasks: int, n_jobs: int | None) -> Iterator[Any]:
    """The results as they finish. The calls are drawn only as workers become free."""
    n_jobs = min(n_jobs or max(min(joblib.cpu_count(), n_tasks // _TASKS_PER_WORKER), 1), n_tasks)
    parallel = joblib.Parallel(n_jobs, return_as="generator_unordered", batch_size=1, max_nbytes=None)
    try:
        yield from parallel(calls)
    except Exception as error:
        if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":
            raise ChildProcessError(_WORKER_DIED) from None
        raise
