"""The options that several commands share."""

import os
import re
from collections.abc import Iterable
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
CurrentGainStd = Annotated[
    float | None,
    about_battery("The standard deviation of the current sensor's gain: 0.01 for 1%.", "FRACTION"),
]
CurrentOffsetStd = Annotated[
    float | None, about_battery("The standard deviation of the current sensor's offset.", "A")
]
VoltageOffsetStd = Annotated[
    float | None,
    about_battery("The standard deviation of the voltage sensor's offset, over the whole battery.", "V"),
]

Jobs = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Fits to run at once.", show_default="cores, up to 4")
]


def usual_jobs() -> int:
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


def reader_options(
    columns: list[str] | None,
    units: list[str] | None,
    current_sign: str | None,
    sheet: str | None,
    temperature: float | None,
) -> dict[str, Any]:
    """The keyword arguments of `read_log` that the user gave."""
    options = {
        "columns": _pairs("columns", columns),
        "units": _pairs("units", units),
        "current_sign": current_sign,
        "sheet": sheet,
        "temperature": temperature,
    }
    return {name: value for name, value in options.items() if value is not None}


def sensor_settings(
    current_gain_std: float | None, current_offset_std: float | None, voltage_offset_std: float | None
) -> dict[str, float]:
    """The sensor parameters of `SOCEstimator` that the user gave."""
    settings = {
        "current_gain_std": current_gain_std,
        "current_offset_std": current_offset_std,
        "voltage_offset_std": voltage_offset_std,
    }
    return {name: value for name, value in settings.items() if value is not None}


def check_output(path: Path, inputs: Iterable[Path | None]) -> None:
    """Refuse, before any work is done, an output that would fail or would replace an input."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder. Give the name of a file to write.")
    if path.exists() and any(one and one.exists() and path.samefile(one) for one in inputs):
        raise ValueError(f"{path} is one of the inputs. Write to another file.")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise ValueError(f"{path} cannot be written, because {folder} is not a folder that you can write to.")
