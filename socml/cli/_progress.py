"""How a long job shows that it is alive: a bar at a terminal, and a line now and then in a log."""

from time import monotonic
from types import TracebackType
from typing import Self

from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from socml._utils.text import printable
from socml.cli._terminal import err, say

_FIRST_LINE_S, _BETWEEN_LINES_S = 5.0, 15.0


class Stages:
    """One stage at a time, each counted in rows."""

    def __init__(self) -> None:
        self._bar = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TimeRemainingColumn(),
            console=err,
            transient=True,
            redirect_stdout=False,
            disable=not err.is_terminal,
        )
        self._next_line_s = monotonic() + _FIRST_LINE_S

    def begin(self, description: str, n_rows: int | None = None) -> None:
        for task in self._bar.task_ids:
            self._bar.remove_task(task)
        self._bar.add_task(printable(description), total=n_rows)

    def advance(self, n_rows: int) -> None:
        (task,) = self._bar.tasks
        self._bar.advance(task.id, n_rows)
        if not err.is_terminal and monotonic() >= self._next_line_s:
            self._next_line_s = monotonic() + _BETWEEN_LINES_S
            of_total = f" of {task.total:,.0f}" if task.total else ""
            say(f"{task.description}: {task.completed:,.0f}{of_total} rows", console=err)

    def hide(self) -> None:
        if err.is_terminal:
            self._bar.stop()

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        self.hide()
