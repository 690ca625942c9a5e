"""Makers' binary logs, each read by its own library from the extra `formats`."""

import gc
import io
import logging
import re
import sys
import traceback
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from socml.io._options import Options
from socml.io._report import NotALogError, Report, listed
from socml.io.container import _limits
from socml.io.container._frames import read_frame
from socml.io.container._sheets import SHEET_OPTION, select
from socml.io.roles._names import Chosen
from socml.io.table._cells import from_array
from socml.io.table._long import Series, join
from socml.io.table._table import Table

Batteries = Mapping[str, pd.DataFrame]

_ARBIN_AUXILIARIES = {0: "Aux_Voltage_{} (V)", 1: "Aux_Temperature_{} (°C)"}
_ARBIN_UNITS = {
    "Test_Time": "s",
    "Step_Time": "s",
    "Current": "A",
    "Voltage": "V",
    "Charge_Capacity": "Ah",
    "Discharge_Capacity": "Ah",
}
_MAVLINK_UNKNOWN_MV = 65535


class Format(NamedTuple):
    """`parse` takes the library's module and the path. It returns each battery's rows, or one table."""

    what: str
    mark: bytes
    module: str
    parse: Callable[[Any, Path, Chosen], Batteries | Table]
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
            parsed = self.parse(library, path, options.chosen)
        if isinstance(parsed, Table):
            return [parsed]
        if not parsed:
            raise NotALogError(f"This is {self.what}, but it holds no readings of a battery.")
        first, *others = select(list(parsed), options.sheet)
        if others:
            text = "Read {first!r}, and left out {others}. Pick one with {option}."
            report.warn("sheets_left_out", text, first=first, others=listed(others), option=SHEET_OPTION)
        tables = read_frame(parsed[first], options.chosen, report)
        tables[0].current_sign = self.current_sign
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
    except (NotALogError, MemoryError):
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


def _connected(batteries: Batteries, voltage: str) -> Batteries:
    """An autopilot logs every port, whether or not a battery is on it."""
    return {name: rows for name, rows in batteries.items() if (rows[voltage] > 1).any()}


def _px4(pyulog: Any, path: Path, chosen: Chosen) -> Batteries:
    batteries = {}
    with path.open("rb") as file:
        topics = pyulog.ULog(file, ["battery_status"], disable_str_exceptions=True).data_list
    for topic in sorted(topics, key=lambda topic: topic.multi_id):
        # PX4 counts its charge from a filtered current, which a short log does not confirm.
        rows = pd.DataFrame(topic.data).drop(columns="discharged_mah", errors="ignore")
        rows = rows.rename(columns={"timestamp": "timestamp (us)"})
        rows["current_a"] = rows["current_a"].mask(rows["current_a"] == -1)  # not measured
        cells = rows.filter(like="voltage_cell_v")
        # Unless the battery reports its cells, each slot holds an equal part of the pack's voltage.
        if not (cells.mask(cells == 0).nunique(axis=1) > 1).any():
            rows = rows.drop(columns=cells.columns)
        batteries[f"battery {topic.multi_id + 1}"] = rows
    return _connected(batteries, "voltage_v")


def _ardupilot(reader: Any, path: Path, chosen: Chosen) -> Batteries:
    with path.open("rb") as file:
        is_text = file.read(3) == b"FMT"
    # The fast indexer is C, which writes every damaged byte straight to the terminal.
    binary = reader.DFReader_binary
    quiet = type("Reader", (binary,), {"init_arrays_fast": binary.init_arrays})
    log = (reader.DFReader_text if is_text else quiet)(str(path))
    messages: dict[int, list[dict[str, Any]]] = {}
    try:
        while message := log.recv_match(type=["BAT", "BAT2", "CURR", "CUR2", "BCL"]):
            fields, kind = message.to_dict(), message.get_type()
            rows = messages.setdefault(fields.get("Inst", fields.get("Instance", int(kind[-1] == "2"))), [])
            if kind == "BCL" and rows:
                rows[-1] |= {f"{name} (mV)": mv for name, mv in fields.items() if re.fullmatch(r"V\d+", name)}
            elif kind != "BCL":
                # Old logs hold whole hundredths.
                scale = 0.01 if isinstance(fields["Volt"], int) else 1
                clock = {name: fields[name] for name in ("TimeUS", "TimeMS", "Temp") if name in fields}
                rows.append(clock | {"Volt (V)": scale * fields["Volt"], "Curr (A)": scale * fields["Curr"]})
    finally:
        log.close()
    batteries = {f"battery {k + 1}": pd.DataFrame(rows) for k, rows in sorted(messages.items()) if rows}
    return _connected(batteries, "Volt (V)")


def _telemetry(mavutil: Any, path: Path, chosen: Chosen) -> Batteries:
    log, rows = mavutil.mavlogfile(str(path)), []
    try:
        while message := log.recv_match(type="SYS_STATUS"):
            rows.append((message._timestamp, message.voltage_battery, message.current_battery))
    finally:
        log.close()
    frame = pd.DataFrame(rows, columns=["timestamp", "voltage_battery (mV)", "current_battery (cA)"])
    known = frame.mask(
        frame.isin({"voltage_battery (mV)": [_MAVLINK_UNKNOWN_MV], "current_battery (cA)": [-1]})
    )
    return _connected({"battery 1": known}, "voltage_battery (mV)")


def _neware(library: Any, path: Path, chosen: Chosen) -> Batteries:
    rows = (library.read_ndax if is_ndax(path) else library.read_nda)(str(path), software_cycle_number=False)
    return {"records": rows.rename(columns={"Time": "Time (s)", "Voltage": "Voltage (V)"})}


def _arbin(access_parser: Any, path: Path, chosen: Chosen) -> Batteries:
    database = access_parser.AccessParser(str(path))
    if "Channel_Normal_Table" not in database.catalog:
        raise NotALogError("This is an Access database, but not one of Arbin's. Export its records as CSV.")

    def rows_of(table: str) -> pd.DataFrame:
        columns = database.parse_table(table) if table in database.catalog else {}
        return pd.DataFrame({name: values for name, values in columns.items() if isinstance(values, list)})

    key, rows, auxiliary = (
        ["Test_ID", "Data_Point"],
        rows_of("Channel_Normal_Table"),
        rows_of("Auxiliary_Table"),
    )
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


def _mdf(asammdf: Any, path: Path, chosen: Chosen) -> Table:
    with path.open("rb") as file, asammdf.MDF(file) as mdf:
        places: dict[str, tuple[int, int]] = {}
        for g, group in enumerate(mdf.groups):
            for c, channel in enumerate(group.channels):
                if c != mdf.masters_db.get(g) and group.channel_group.cycles_nr:
                    unit = mdf.get_channel_unit(group=g, index=c)
                    places.setdefault(channel.name + f" ({unit})" * bool(unit), (g, c))
        if places and all(name.startswith(("CAN_", "LIN_")) for name in places):
            raise NotALogError("This MDF file holds raw bus frames. Decode it with the bus's DBC file first.")

        def read(name: str) -> Series:
            signal = mdf.get(None, *places[name])
            is_numeric = signal.samples.ndim == 1 and signal.samples.dtype.kind in "fiu"
            values = signal.samples.astype(float) if is_numeric else np.full(len(signal), np.nan)
            return Series(signal.timestamps.astype(float), from_array(pa.array(values)))

        with_units = {name.rpartition(" (")[0]: name for name in places}
        named = {role: with_units.get(name, name) if name else None for role, name in chosen.items()}
        table = join(list(places), read, "time (s)", named)
        table.origin_s = mdf.header.start_time.timestamp() or None
        return table


_NDAX = Format("a Neware .ndax file", b"", "NewareNDA.NewareNDA", _neware)
_FORMATS = (
    Format("a PX4 ULog", rb"ULog\x01\x12\x35", "pyulog", _px4, "discharge_positive"),
    Format(
        "an ArduPilot log",
        rb"\xa3\x95\x80|FMT, ?128,",
        "pymavlink.DFReader",
        _ardupilot,
        "discharge_positive",
    ),
    Format(
        "a MAVLink telemetry log",
        rb"\0[\3-\7].{6}[\xfd\xfe]",
        "pymavlink.mavutil",
        _telemetry,
        "discharge_positive",
    ),
    Format("a Neware .nda file", rb"NEWARE\d", "NewareNDA.NewareNDA", _neware),
    Format("an Arbin .res file", rb"\0\x01\0\0Standard (Jet|ACE) DB", "access_parser", _arbin),
    Format("an ASAM MDF file", rb"(MDF {5}|UnFinMF )\d\.", "asammdf", _mdf),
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
