"""Where fits run, and how their progress shows."""

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn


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
