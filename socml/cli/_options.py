"""The options that several commands share."""

import os
import re
from collections.abc import Callable, Iterable
from functools import wraps
from inspect import Signature, signature
from pathlib import Path
from typing import Annotated, Any

import typer


def _reading(text: str, metavar: str) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Reading logs", show_default=False)


def _labelling(text: str, metavar: str) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Labelling logs", show_default=False)


def about_battery(text: str, metavar: str, **limits: Any) -> Any:
    return typer.Option(
        help=text,
        metavar=metavar,
        rich_help_panel="The battery and its sensors",
        show_default=False,
        **limits,
    )


Columns = Annotated[list[str] | None, _reading("Which column is which, as in current=Amps.", "NAME=COLUMN")]
Units = Annotated[list[str] | None, _reading("A column's unit, as in current=mA.", "NAME=UNIT")]
CurrentSign = Annotated[str | None, _reading("charge_positive, discharge_positive or from_voltage.", "SIGN")]
Sheet = Annotated[str | None, _reading("The sheet of a workbook that holds the log.", "NAME")]
Temperature = Annotated[
    float | None, _reading("The cell's temperature in °C, in place of any logged.", "CELSIUS")
]

Capacity = Annotated[float | None, _labelling("The cell's rated capacity in Ah.", "AH")]
InitialSoc = Annotated[float | None, _labelling("SOC at each log's first row, from 0 to 1.", "SOC")]
SocColumn = Annotated[str | None, _labelling("A column that holds the reference SOC.", "COLUMN")]
Manifest = Annotated[
    Path | None, _labelling("A CSV of each file's cycle, temperature, starting SOC and capacity.", "FILE")
]

Chemistry = Annotated[
    str | None, about_battery("nmc, nca, lco or lfp, from the battery's nameplate.", "NAME")
]
Series = Annotated[int | None, about_battery("How many cells are in series.", "N", min=1)]

Jobs = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Fits to run at once.", show_default="cores, up to 4")
]


def default_jobs() -> int:
    """Each worker holds a copy of the data, and there are seldom more folds than this."""
    from joblib import cpu_count

    return min(4, cpu_count())


def _pairs(option: str, given: list[str] | None) -> dict[str, str | None] | None:
    """Read `a=x,b=y`, or the option repeated. A comma that no `name=` follows is part of the value."""
    pairs = {}
    for pair in (pair for text in given or [] for pair in re.split(r",\s*(?=\w+=)", text)):
        name, equals, value = pair.partition("=")
        if not name.strip() or not equals:
            raise ValueError(
                f"--{option} has {pair!r}. Write NAME=VALUE, with a name such as time or current."
            )
        pairs[name.strip()] = value or None
    return pairs or None


def given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def reader_options(
    columns: Columns = None,
    units: Units = None,
    current_sign: CurrentSign = None,
    sheet: Sheet = None,
    temperature: Temperature = None,
) -> dict[str, Any]:
    """The keyword arguments of `read_log` that the user gave."""
    pairs = {"columns": _pairs("columns", columns), "units": _pairs("units", units)}
    return given(**pairs, current_sign=current_sign, sheet=sheet, temperature=temperature)


def with_groups(**groups: Callable[..., Any]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command the options of each group, which is a function whose parameters are options.

    The command has a parameter of each group's name, which receives what that function returns.
    """
    members = {name: signature(group).parameters for name, group in groups.items()}

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def run(**arguments: Any) -> None:
            for name, group in groups.items():
                arguments[name] = group(**{member: arguments.pop(member) for member in members[name]})
            command(**arguments)

        own = [one for one in signature(command).parameters.values() if one.name not in groups]
        vars(run)["__signature__"] = Signature(
            [*own, *(one for some in members.values() for one in some.values())]
        )
        return run

    return decorate


def check_output(path: Path, inputs: Iterable[Path | None]) -> None:
    """Refuse, before any work is done, an output that would fail or would replace an input."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder. Give the name of a file to write.")
    if path.exists() and any(one and one.exists() and path.samefile(one) for one in inputs):
        raise ValueError(f"{path} is one of the inputs. Write to another file.")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise ValueError(f"{path} cannot be written, because {folder} is not a folder that you can write to.")
