"""Printing. Markup is off throughout, so that a name such as `[red]` stays text."""

import shlex
import shutil
import sys
from collections.abc import Mapping
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Column, Table

from socml._utils.diagnostic import Diagnostic, Setting
from socml._utils.text import printable

out = Console(markup=False, emoji=False, highlight=False)
err = Console(markup=False, emoji=False, highlight=False, stderr=True)

# The flags that are not simply the Python argument's name.
_FLAGS = {
    "capacity_ah": "capacity",
    "max_current_a": "max-current",
    "n_jobs": "jobs",
    "resistance_ohm": "resistance",
}


def as_flag(setting: Setting) -> str:
    """Spell a Python argument as it is typed in a shell."""
    flag, value = "--" + _FLAGS.get(setting.name, setting.name.replace("_", "-")), setting.value
    if value is None or value is True:
        return flag
    if isinstance(value, Mapping):
        value = ",".join(f"{key}={'...' if one is ... else one or ''}" for key, one in value.items())
    return f"{flag} {shlex.quote('...' if value is ... else str(value))}"


def as_text(message: str | Diagnostic) -> str:
    """The one place where the commands turn a diagnostic into words."""
    return message.render(as_flag) if isinstance(message, Diagnostic) else message


def say(message: str | Diagnostic = "", style: str | None = None, console: Console = out) -> None:
    """Wrap for a reader at a terminal, but keep each message on one line in a file or a pipe."""
    console.print(printable(as_text(message)), style=style, soft_wrap=not console.is_terminal)


def warn(message: str | Diagnostic) -> None:
    say(f"Warning: {as_text(message)}", "yellow", err)


def complain(message: str | Diagnostic) -> None:
    say(f"Error: {as_text(message)}", "red", err)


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
