"""Where fits run, and how their progress shows."""

from collections.abc import Iterator
from contextlib import contextmanager

import joblib
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from socml._utils.cluster import connect


@contextmanager
def on_cluster(scheduler: str | None) -> Iterator[None]:
    """Send joblib's work to the Dask scheduler at this address, if there is one."""
    if scheduler is None:
        yield
        return
    with connect(scheduler), joblib.parallel_config(backend="dask"):
        yield


def progress_bar(verbose: bool) -> Progress:
    """A bar on standard error that vanishes when done. Its console prints nothing unless `verbose`."""
    console = Console(stderr=True, quiet=not verbose, markup=False, emoji=False, highlight=False)
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        console=console,
        transient=True,
        disable=not (verbose and console.is_terminal),
    )
