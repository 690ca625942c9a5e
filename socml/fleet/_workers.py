"""Sharing a fleet out among processes, through joblib."""

from collections.abc import Iterable, Iterator
from concurrent.futures import BrokenExecutor
from typing import Any

import joblib
import numpy as np

# A task takes about a second, and starting a worker takes several.
_TASK_ROWS, _TASKS_PER_WORKER = 100_000, 8
_WORKER_DIED = (
    "A worker died, most likely for lack of memory. Use fewer workers, or give them fewer days at a time."
)


def share_out(n_rows: list[int]) -> list[np.ndarray]:
    """The positions of these row counts, in consecutive groups of about a task's worth."""
    task = (np.cumsum(n_rows) - n_rows) // _TASK_ROWS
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
