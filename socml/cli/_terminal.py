"""Printing. Markup is off throughout, so that a name such as `[red]` stays text."""

import shlex
import shutil
import sys
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Column, Table

from socml._text import printable

out = Console(markup=False, emoji=False, highlight=False)
err = Console(markup=False, emoji=False, highlight=False, stderr=True)


def say(text: str = "", style: str | None = None, console: Console = out) -> None:
    """Wrap for a reader at a terminal, but keep each message on one line in a file or a pipe."""
    console.print(printable(text), style=style, soft_wrap=not console.is_terminal)


def warn(text: str) -> None:
    say(f"Warning: {text}", "yellow", err)


def complain(text: str) -> None:
    say(f"Error: {text}", "red", err)


def new_table(labels: list[str], numbers: list[str] | None = None) -> Table:
    """Columns of text, then columns of numbers. Nothing is cut short in a narrow terminal."""
    columns = [Column(printable(name), overflow="fold") for name in labels]
    columns += [Column(printable(name), justify="right", overflow="fold") for name in numbers or []]
    return Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, collapse_padding=True, border_style="dim")


def suggest(*arguments: object) -> None:
    """Print a command that can be pasted, even if socml's environment is not active."""
    program = "socml"
    if not shutil.which(program) and Path(sys.argv[0]).name == program:
        program = sys.argv[0]
    out.print(printable(f"  {shlex.join(map(str, (program, *arguments)))}"), style="cyan", soft_wrap=True)
