"""From a file's tables to one log: roles, units and clock for each table, then the repairs for all."""

from typing import Any, NamedTuple

import numpy as np

from socml._data.contract import EXTREME_CELL_COLUMNS
from socml._data.gaps import SHORTEST_GAP_S, find_gaps
from socml.io._options import Options
from socml.io._physics import ONE_CELL_V, charge_steps_ah, gaps_under_load, typical
from socml.io._report import Report, columns_option, counted, listed, refusal, span
from socml.io._vocabulary import (
    BASE_UNITS,
    CLOCKS,
    OF_A_FLIGHT_CONTROLLER,
    OF_A_LOAD,
    OF_PX4,
    REQUIRED,
    ROLES,
)
from socml.io.clock._time import Time, read_time
from socml.io.repairs import _counters, _order, _rows
from socml.io.repairs._sign import settle_sign
from socml.io.roles import _context, _pack, _signals
from socml.io.roles._names import Rank
from socml.io.roles._temperature import temperatures
from socml.io.table._long import widen
from socml.io.table._marks import check_decimal_marks
from socml.io.table._table import Table
from socml.io.units import _scale
from socml.io.units._measure import Measured

Log = dict[str, Any]

_MIN_STEPS = 60
_BLOCK_ROWS = 1 << 16


class Part(NamedTuple):
    """One table's columns. `unsettled` lists the roles whose unit nothing in the file gave."""

    log: Log
    unsettled: set[str]
    dated: bool
    zone: Any


def read_stages(tables: list[Table], options: Options, report: Report) -> tuple[Log, Any]:
    """The log's columns, and the zone of its `timestamp`, which counts seconds from 1970."""
    parts = [
        _read_table(widen(t, options, report) if "sensor" in t.found else t, options, report) for t in tables
    ]
    log, dated = _concatenate(parts), parts[0].dated
    unsettled = {role for part in parts for role in part.unsettled}
    if not len(log["time"]):
        text = "No row has a time and a reading. Check the columns, or name them with {option}."
        raise refusal("no_records", text, option=columns_option(*REQUIRED))
    _rows.blank_silent_rows(log, report)
    _scale.settle_clock(log, unsettled, report)
    starts = _order.put_in_order(log, dated, report)
    del log["line"]
    if dated:
        seconds = log["time"] - log["time"][0]
        log["time"] = _order.spread_rounded(seconds.round(6, out=seconds), report)
    if "current" in unsettled:
        _scale.settle_current(log, unsettled, report)
    log.pop(_counters.UNNAMED_COUNTER, None)
    given_sign = options.current_sign or _sign_of_format(tables[0], log)
    log["current"] = settle_sign(log, _direction(log), given_sign, tables[0].has_name(OF_A_LOAD), report)
    log.pop("gauge", None)
    gaps = _gaps(log) & ~starts
    _counters.keep_counters(log, starts, gaps, report)
    _check_steps(log, gaps, report)
    _pack.add_extreme_cells(log, options)
    return log, parts[0].zone


def _read_table(table: Table, options: Options, report: Report) -> Part:
    _rows.blank_total_row(table)
    check_decimal_marks(table, report)
    measured, cells = _read_signals(table, options, report)
    measured |= _context.counters(table, options.units)
    log: Log = {"line": table.all_lines()}
    for role, signal in measured.items():
        log[role], report.columns[role] = signal.values, signal.column.name
        report.units[role] = (signal.unit or BASE_UNITS[str(ROLES[role].dimension)]).symbol
    log |= cells | _pack.extreme_cells(table, measured["voltage"], options, report)
    _rows.undo_reversed_voltage(log, report)
    if table.has_name(OF_PX4):  # which writes -1 for a current that it does not measure
        log["current"] = np.where(log["current"] == -1, np.nan, log["current"])
        table.marks_unknown = True
        if np.isnan(log["current"]).all():
            raise ValueError(
                "The current is -1 on every row, so the autopilot did not measure it. SOC needs a current "
                "sensor."
            )
    beside = _context.read_context(table, ("mode", "step", "cycle", "soc", "gauge"), report)
    outer = _rows.outer_rows(table)
    signals = {signal.column.position for signal in measured.values()}
    table.found["timestamp"] = [c for c in table.candidates("timestamp") if c.position not in signals]
    time = _read_clock(table, options, outer, beside, report)
    is_pack = typical(log["voltage"]) > ONE_CELL_V
    log |= {"time": time.seconds} | temperatures(table, time, options, is_pack, report)
    log |= beside | _context.read_run(table, time.seconds, report)
    if time.stamps is not None:
        log["timestamp"] = time.stamps
    if table.is_headerless:
        log |= _unnamed_counter(table, log, report)
    _rows.keep_records(
        log, table.cells(measured["current"].column.position), outer, table.marks_unknown, report
    )
    table.release()
    unsettled = {role for role, signal in measured.items() if not signal.unit}
    return Part(log, unsettled if time.settled else unsettled | {"time"}, time.dated, time.zone)


def _read_signals(table: Table, options: Options, report: Report) -> tuple[dict[str, Measured], Log]:
    """The current and the voltage, and the voltages of the pack's cells."""
    sets = _pack.cell_sets(table, options.units)
    voltages = _signals.candidates(table, "voltage", options.units)
    if not voltages or not voltages[0].is_live or voltages[0].column.rank == Rank.OTHER_DEVICE:
        voltages = _pack.sum_of_cells(sets, report) or voltages
    if not voltages:
        text = "No cell has a voltage. Name the battery's with {option}."
        raise refusal("no_voltage", text, option=columns_option("voltage"))
    if "voltage" not in options.units:
        voltages = [_pack.scaled_to_cells(table, voltage, sets, report) for voltage in voltages]
    pair = _signals.choose(table, voltages, options.units, report)
    for role, signal in zip(pair._fields, pair, strict=True):
        _signals.check_usable(table, role, signal, report)
    if pair.current.column.rank == Rank.UNNAMED or pair.voltage.column.rank == Rank.UNNAMED:
        report.warn(
            "no_header",
            "There is no header. Column {voltage} responds to column {current}, so they were read as the "
            "voltage and the current. Confirm them, or name a temperature, with {option}.",
            voltage=pair.voltage.column.name,
            current=pair.current.column.name,
            option=columns_option("voltage", "current"),
        )
        sets = [[cell for cell in cells if cell.column.name != pair.current.column.name] for cells in sets]
    return pair._asdict(), _pack.cells_of(pair.voltage, sets, report)


def _unnamed_counter(table: Table, log: Log, report: Report) -> Log:
    spare = [k for k in table.parts if table.names[k] not in report.columns.values()]
    columns = [table.numbers(table.cells(position)) for position in spare]
    counter = _counters.likeliest_counter(columns, log["time"], log["current"])
    return {} if counter is None else {_counters.UNNAMED_COUNTER: counter}


def _sign_of_format(table: Table, log: Log) -> str | None:
    """The convention of the device that wrote the log, where its format or its columns show that."""
    is_flight = table.has_name(OF_A_FLIGHT_CONTROLLER) and typical(log["current"]) > 0
    return table.current_sign or ("discharge_positive" if is_flight else None)


def _read_clock(table: Table, options: Options, outer: Any, beside: Log, report: Report) -> Time:
    if outer is not None:
        beside.setdefault("step", np.cumsum(outer, dtype=float))
        for column in (column for role in CLOCKS for column in table.candidates(role)):
            table.blank(column.position, outer)
    return read_time(table, options.units, beside.get("step"), report)


def _concatenate(parts: list[Part]) -> Log:
    logs = [part.log for part in parts]
    if len(logs) == 1:
        return logs[0]
    optional = ("temperature", "ambient", "timestamp", *EXTREME_CELL_COLUMNS)
    names = dict.fromkeys(
        n for log in logs for n in log if n in optional or all(n in other for other in logs)
    )
    return {n: np.concatenate([log.get(n, np.full(len(log["time"]), np.nan)) for log in logs]) for n in names}


def _direction(log: Log) -> Any:
    """What a mode column, or else the counters, say of each row's direction."""
    direction = log.pop("mode", None)
    if (
        direction is None
        and "charged" in log
        and not np.nanmin(log["current"]) < 0 < np.nanmax(log["current"])
    ):
        expected = charge_steps_ah(log["time"], log["current"])
        return _counters.direction_of(log["charged"], log["discharged"], expected)
    return direction


def _gaps(log: Log) -> Any:
    """Finding gaps copies the columns, so first look for a long step, a block at a time."""
    time = log["time"]
    blocks = (np.diff(time[first : first + _BLOCK_ROWS + 1]) for first in range(0, len(time), _BLOCK_ROWS))
    has_long_steps = any((steps > SHORTEST_GAP_S).any() for steps in blocks)
    return find_gaps(time, log["current"]) if has_long_steps else np.zeros(len(time), bool)


def _check_steps(log: Log, gaps: Any, report: Report) -> None:
    """Warn of rows that share their time, and of gaps."""
    time = log["time"]
    if len(time) >= _MIN_STEPS and np.count_nonzero(time[1:] == time[:-1]) > 0.4 * len(time):
        report.warn(
            "repeated_times",
            "Many rows share their time. If they are of several cells, name the column that tells them apart "
            "with {run}; if the clock is coarse, name a finer one with {time}.",
            run=columns_option("run"),
            time=columns_option("time"),
        )
    if "charge_ah" not in log and len(rows := gaps_under_load(log["current"], gaps)):
        where = [f"{span(time[row] - time[row - 1])} at {span(time[row - 1])}" for row in rows[:4]]
        text = "The logger was off under load, in {gaps} ({where}). No charge is counted across a gap."
        report.warn(
            "gap_under_load", text, gaps=counted(len(rows), "gap"), where=listed(where, 3, quote=False)
        )
