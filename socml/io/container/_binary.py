"""Makers' binary logs, each read by its own library from the extra `formats`."""

import gc
import io
import logging
import re
import sys
import traceback
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from socml.exceptions import InputError
from socml.io._options import Options
from socml.io._report import NotALogError, Report
from socml.io.container import _limits
from socml.io.container._batteries import Batteries
from socml.io.container._frames import read_frame
from socml.io.container._mavlink import read_dataflash, read_telemetry
from socml.io.container._mdf import read_mdf
from socml.io.container._sheets import pick_one
from socml.io.container._ulog import read_ulog
from socml.io.table._table import Table

_ARBIN_AUXILIARIES = {0: "Aux_Voltage_{} (V)", 1: "Aux_Temperature_{} (°C)"}
_ARBIN_UNITS = {
    "Test_Time": "s",
    "Step_Time": "s",
    "Current": "A",
    "Voltage": "V",
    "Charge_Capacity": "Ah",
    "Discharge_Capacity": "Ah",
}


class Format(NamedTuple):
    """`parse` takes the library's module and the path. It returns each battery's rows, or one table."""

    what: str
    mark: bytes
    module: str
    parse: Callable[[Any, Path, Options, Report], Batteries | Table]
    current_sign: str | None = None

    def read(self, path: Path, options: Options, report: Report) -> list[Table]:
        try:
            library = import_module(self.module)
        except ImportError:
            raise ValueError(
                f"This is {self.what}, which needs {self.module.partition('.')[0]}. Install it with "
                "pip install 'socml[formats]', or export the log as CSV."
            ) from None
        report.note("format", "{what}.", what=self.what[0].upper() + self.what[1:])
        with _quietly(self.what):
            parsed = self.parse(library, path, options, report)
        if isinstance(parsed, Table):
            parsed.marks_unknown = True
            return [parsed]
        if not parsed:
            raise NotALogError(f"This is {self.what}, but it holds no readings of a battery.")
        tables = read_frame(parsed[pick_one(list(parsed), options.sheet, report)], options.chosen, report)
        tables[0].current_sign, tables[0].marks_unknown = self.current_sign, True
        return tables


@contextmanager
def _quietly(what: str) -> Iterator[None]:
    """The libraries print and log what they meet, bytes included, and fail with errors of any type."""
    disabled, hook = logging.root.manager.disable, sys.unraisablehook
    logging.disable()
    sys.unraisablehook = lambda _: None
    try:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        # A reader that is half built may fail again when it is collected.
        traceback.clear_frames(error.__traceback__)
        gc.collect()
        raise ValueError(
            f"This is {what}, but it is damaged, or of a version that its library does not read "
            f"({type(error).__name__}). Copy it again, or export it as CSV."
        ) from None
    finally:
        logging.disable(disabled)
        sys.unraisablehook = hook


def _neware(library: Any, path: Path, options: Options, report: Report) -> Batteries:
    rows = (library.read_ndax if is_ndax(path) else library.read_nda)(str(path), software_cycle_number=False)
    return {"records": rows.rename(columns={"Time": "Time (s)", "Voltage": "Voltage (V)"})}


def _arbin(access_parser: Any, path: Path, options: Options, report: Report) -> Batteries:
    database = access_parser.AccessParser(str(path))
    if "Channel_Normal_Table" not in database.catalog:
        raise NotALogError("This is an Access database, but not one of Arbin's. Export its records as CSV.")

    def rows_of(name: str) -> pd.DataFrame:
        if name not in database.catalog:
            return pd.DataFrame()
        table = database.get_table(name)
        rows = pd.DataFrame(
            {column: cells for column, cells in table.parse().items() if isinstance(cells, list)}
        )
        if len(rows) < (declared := table.table_header.number_of_rows):
            text = (
                "{name} declares {declared:,} rows and holds {found:,}, so the file is cut short or "
                "damaged. Copy it again once the cycler has closed it."
            )
            report.warn("rows_missing", text, name=name, declared=declared, found=len(rows))
        return rows

    rows, auxiliary = rows_of("Channel_Normal_Table"), rows_of("Auxiliary_Table")
    key = ["Test_ID", "Data_Point"]
    if rows.empty:
        return {}
    rows = rows.sort_values(key).rename(columns={name: f"{name} ({u})" for name, u in _ARBIN_UNITS.items()})
    for (kind, index), channel in (
        auxiliary.groupby(["Data_Type", "Auxiliary_Index"]) if len(auxiliary) else ()
    ):
        if kind in _ARBIN_AUXILIARIES:
            readings = channel.drop_duplicates(key).set_index(key)["X"]
            rows = rows.join(readings.rename(_ARBIN_AUXILIARIES[kind].format(index + 1)), on=key)
    return {"records": rows if rows["Test_ID"].nunique() > 1 else rows.drop(columns="Test_ID")}


_NDAX = Format("a Neware .ndax file", b"", "NewareNDA.NewareNDA", _neware)
_FORMATS = (
    Format("a PX4 ULog", rb"ULog\x01\x12\x35", "pyulog", read_ulog, "discharge_positive"),
    Format(
        "an ArduPilot log",
        rb"\xa3\x95\x80|FMT, ?128,",
        "pymavlink.DFReader",
        read_dataflash,
        "discharge_positive",
    ),
    Format(
        "a MAVLink telemetry log",
        rb"\0[\3-\7].{6}[\xfd\xfe]",
        "pymavlink.mavutil",
        read_telemetry,
        "discharge_positive",
    ),
    Format("a Neware .nda file", rb"NEWARE\d", "NewareNDA.NewareNDA", _neware),
    Format("an Arbin .res file", rb"\0\x01\0\0Standard (Jet|ACE) DB", "access_parser", _arbin),
    Format("an ASAM MDF file", rb"(MDF {5}|UnFinMF )\d\.", "asammdf", read_mdf),
)


def is_ndax(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return "data.ndc" in archive.namelist()


def find_format(path: Path, start: bytes) -> Format | None:
    """`start` holds the file's first bytes."""
    if start.startswith(b"PK") and is_ndax(path):
        with zipfile.ZipFile(path) as archive:
            _limits.check_unpacked(sum(member.file_size for member in archive.infolist()))
        return _NDAX
    return next((kind for kind in _FORMATS if re.match(kind.mark, start, re.DOTALL)), None)
