"""The command table, and how errors, warnings and signals reach the user."""

import errno
import gc
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, wraps
from typing import Annotated

import typer

import socml
from socml._utils.diagnostic import Diagnostic, diagnostic_of
from socml.cli._compare import compare
from socml.cli._export import export
from socml.cli._fit import fit
from socml.cli._inspect import inspect
from socml.cli._predict import predict
from socml.cli._terminal import complain, err, say, warn
from socml.cli._ui import ui

# Python collects garbage after 700 allocations by default, which slows imports and compiling by a tenth.
_ALLOCATIONS_PER_COLLECTION = 200_000


@cache
def _announce_compiling() -> None:
    say("Compiling the estimator for this machine. This takes up to a minute, and is then kept.", console=err)


def _announcing(command: Callable[..., None]) -> Callable[..., None]:
    @wraps(command)
    def run(**arguments: object) -> None:
        from socml._utils.compiling import on_compile

        with on_compile(_announce_compiling):
            command(**arguments)

    return run


app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in compare, ui, inspect, _announcing(fit), _announcing(predict), _announcing(export):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"socml {socml.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version and exit.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    """Estimate a lithium-ion cell's state of charge (SOC) from its current, voltage and temperature."""


@contextmanager
def _plain_warnings() -> Iterator[None]:
    shown = set()

    def show(message: Warning | str, *details: object, **more: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            warn(diagnostic_of(message) if isinstance(message, Warning) else message)

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield


@contextmanager
def _terminate_like_ctrl_c() -> Iterator[None]:
    """So that `kill` too removes scratch files and stops the workers."""
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _explain(error: Exception) -> str | Diagnostic:
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return (
            "The machine ran out of memory. Give it less at a time, or fewer --jobs. socml predict can take "
            "a long log in parts, with --state to resume from each."
        )
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename2 or error.filename}: {error.strerror}."
    return diagnostic_of(error)


def main(argv: Sequence[str] | None = None) -> None:
    """Run a command and exit: 0 if all went well, 1 after an error, 2 for wrong usage, 130 if interrupted."""
    os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    try:
        with _plain_warnings(), _terminate_like_ctrl_c():
            app(argv, prog_name="socml")
    except (ValueError, OSError, MemoryError) as error:
        complain(_explain(error))
        sys.exit(1)
