"""ArduPilot's onboard logs and MAVLink telemetry logs, both read by pymavlink."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from socml.io._options import Options
from socml.io._physics import ONE_CELL_V
from socml.io._report import Report, counted
from socml.io.container._batteries import Batteries, connected, has_own_cells, warn_of_damage

_TRAILING_BYTES = 528  # the unused end of a log's last page
_UNKNOWN_MV, _UNKNOWN_CA, _UNKNOWN_CDEG, _UNKNOWN_PERCENT = 65535, -1, 32767, -1
_VOLTAGE, _CURRENT = "voltage_battery (mV)", "current_battery (cA)"
_ROLLOVER_CA = 1 << 16
_MIN_ROLLED_OVER_CA = 2000  # a smaller negative current is a sensor's offset, or a real charge


def read_dataflash(reader: Any, path: Path, options: Options, report: Report) -> Batteries:
    with path.open("rb") as file:
        is_text = file.read(3) == b"FMT"
    # The fast indexer is C, which writes every damaged byte straight to the terminal.
    binary = reader.DFReader_binary
    quiet = type("Reader", (binary,), {"init_arrays_fast": binary.init_arrays})
    log = (reader.DFReader_text if is_text else quiet)(str(path))
    messages: dict[int, list[dict[str, Any]]] = defaultdict(list)
    try:
        if not is_text:
            n_indexed = sum(log.counts[kind] * layout.len for kind, layout in log.formats.items())
            if log.data_len - n_indexed >= _TRAILING_BYTES:
                warn_of_damage(report)
        while message := log.recv_match(type=["BAT", "BAT2", "CURR", "CUR2", "BCL", "BCL2"]):
            fields, kind = message.to_dict(), message.get_type()
            # With an instance, BCL2 holds cells 13 and 14. In older logs, a 2 means the second battery.
            rows = messages[fields.get("Inst", fields.get("Instance", int(kind.endswith("2"))))]
            if not kind.startswith("BCL"):
                scale = 0.01 if isinstance(fields["Volt"], int) else 1  # old logs hold whole hundredths
                kept = {
                    name: fields[name] for name in ("TimeUS", "TimeMS", "Temp", "RemPct") if name in fields
                }
                rows.append(kept | {"Volt (V)": scale * fields["Volt"], "Curr (A)": scale * fields["Curr"]})
            elif rows:
                # ArduPilot adds 1 mV, so that an unused slot wraps around to 0.
                cells = {name: mv for name, mv in fields.items() if re.fullmatch(r"V\d+", name)}
                rows[-1] |= {f"{name} (mV)": max(mv - 1, 0) for name, mv in cells.items()}
    finally:
        log.close()
    batteries = {f"battery {k + 1}": pd.DataFrame(rows) for k, rows in sorted(messages.items()) if rows}
    return connected(
        {name: rows.replace({"RemPct": {255: np.nan}}) for name, rows in batteries.items()}, "Volt (V)"
    )


def _known(value: int, unknown: int) -> float:
    return np.nan if value == unknown else value


def _telemetry_row(message: Any) -> dict[str, float]:
    row = {
        "timestamp": message._timestamp,
        _CURRENT: _known(message.current_battery, _UNKNOWN_CA),
        "battery_remaining": _known(message.battery_remaining, _UNKNOWN_PERCENT),
    }
    if message.get_type() == "SYS_STATUS":
        return row | {_VOLTAGE: _known(message.voltage_battery, _UNKNOWN_MV)}
    # The slots add up to the pack, whether they hold its cells or its total in pieces.
    slots = {
        k: mv for k, mv in enumerate([*message.voltages, *message.voltages_ext], 1) if 0 < mv < _UNKNOWN_MV
    }
    row[_VOLTAGE] = sum(slots.values()) or np.nan
    row["battery temperature (°C)"] = _known(message.temperature, _UNKNOWN_CDEG) / 100
    return row | {f"cell {k} (mV)": mv for k, mv in slots.items()}


def _as_battery(messages: list[dict[str, float]]) -> pd.DataFrame:
    rows = pd.DataFrame(messages)
    cells = rows.filter(regex="^cell")
    are_cells = has_own_cells(cells) and (cells.median() < 1000 * ONE_CELL_V).all()
    return rows if are_cells else rows.drop(columns=cells.columns)


def _undo_rollover(rows: pd.DataFrame, name: str, report: Report) -> pd.DataFrame:
    """Above 327.67 A the current wraps around to negative. The voltage tells that from a real charge."""
    current, is_negative = rows[_CURRENT], rows[_CURRENT] < -_MIN_ROLLED_OVER_CA
    unwrapped, sags = current + _ROLLOVER_CA * is_negative, -rows[_VOLTAGE].diff()
    if not is_negative.any() or not unwrapped.diff().corr(sags) > max(current.diff().corr(sags), 0):
        return rows
    text = "The current of {name!r} rolls over above 327.67 A on {rows}, which was undone."
    report.warn("current_rolls_over", text, name=name, rows=counted(is_negative.sum(), "row"))
    return rows.assign(**{_CURRENT: unwrapped})


def _batteries_of(source: dict[int | None, pd.DataFrame]) -> dict[int, pd.DataFrame]:
    """BATTERY_STATUS, by its id. SYS_STATUS, under None, may mix several batteries, so it only stands in."""
    usable = {k: rows for k, rows in source.items() if (rows[_VOLTAGE] > 1).any()}
    own = {k: rows for k, rows in usable.items() if k is not None}
    if (summary := usable.get(None)) is None or len(own) > 1:
        return own

    def logged_s(rows: pd.DataFrame) -> float:
        times = rows.dropna(subset=[_CURRENT, _VOLTAGE])["timestamp"]
        return times.max() - times.min() if len(times) else -1.0

    return own if any(logged_s(rows) >= 0.9 * logged_s(summary) for rows in own.values()) else {0: summary}


def read_telemetry(mavutil: Any, path: Path, options: Options, report: Report) -> Batteries:
    from pymavlink.dialects.v20.all import MAVLink

    # Left alone, pymavlink takes the protocol's version from the first message. This parser reads both.
    log = mavutil.mavlogfile(str(path))
    log.mav, log.first_byte = MAVLink(log), False
    log.mav.robust_parsing = True
    messages: dict[tuple[int, int], dict[int | None, list[Any]]] = defaultdict(lambda: defaultdict(list))
    try:
        while message := log.recv_match(type=["SYS_STATUS", "BATTERY_STATUS", "BAD_DATA"]):
            if message.get_type() == "BAD_DATA":
                warn_of_damage(report)
            else:
                source = messages[message.get_srcSystem(), message.get_srcComponent()]
                battery_id = message.id if message.get_type() == "BATTERY_STATUS" else None
                source[battery_id].append(_telemetry_row(message))
    finally:
        log.close()
    found = {
        (*source, k): rows
        for source, by_id in messages.items()
        for k, rows in _batteries_of({k: _as_battery(rows) for k, rows in by_id.items()}).items()
    }
    has_systems = len({system for system, *_ in found}) > 1
    has_components = len({key[:2] for key in found}) > len({key[0] for key in found})
    batteries = {}
    for system, component, k in sorted(found):
        name = (
            f"system {system} " * has_systems
            + f"component {component} " * has_components
            + f"battery {k + 1}"
        )
        batteries[name] = _undo_rollover(found[system, component, k], name, report)
    return batteries
