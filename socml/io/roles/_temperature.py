"""The battery's own temperature and the ambient one, from the thermometers that work."""

import numpy as np
import pandas as pd

from socml._utils.diagnostic import Setting
from socml._utils.jit import Floats
from socml.io._options import Options
from socml.io._report import Report, columns_option, listed
from socml.io._vocabulary import BASE_UNITS, OF_A_CELL, OF_A_MOTOR_CONTROLLER
from socml.io.clock._time import Time, read_time
from socml.io.roles._names import Column, words_of
from socml.io.table._table import Table
from socml.io.units._measure import Measured, measure

_CELSIUS_RANGE = (-80, 200)
_UNPLUGGED_C = -39.9  # an open thermistor reads the bottom of its range


def _works(sensor: Measured) -> bool:
    """An unplugged sensor is stuck at 0 in its own unit, or at the bottom of its range."""
    low, high = np.fmin.reduce(sensor.values), np.fmax.reduce(sensor.values)
    zero_c = sensor.unit.offset if sensor.unit else 0.0
    return bool(low < high or (low > _UNPLUGGED_C and low not in (0, zero_c)))


def _possible(sensor: Measured, table: Table, report: Report) -> Measured:
    absurd = (sensor.values < _CELSIUS_RANGE[0]) | (sensor.values > _CELSIUS_RANGE[1])
    if not absurd.any():
        return sensor
    text = "Left NaN where {name!r} is no possible temperature"
    report.warn_rows("impossible_temperature", text, table.all_lines()[absurd], name=sensor.column.name)
    return sensor._replace(values=np.where(absurd, np.nan, sensor.values))


def _standing(column: Column) -> tuple[bool, int]:
    """A BMS has thermometers on its board too, so one that is named as the battery's comes first."""
    return not OF_A_CELL.search(words_of(column.name)), column.rank


def _of_the_battery(columns: list[Column], report: Report) -> list[Column]:
    own = [column for column in columns if OF_A_CELL.search(words_of(column.name))]
    if columns and not own:
        text = (
            "Left out {names}, which in a motor controller's log is probably not the battery's temperature. "
            "If it is, name it with {option}."
        )
        names = listed([column.name for column in columns])
        report.warn("temperature_left_out", text, names=names, option=columns_option("temperature"))
    return own


def _read(table: Table, role: str, options: Options, is_pack: bool, report: Report) -> Floats | None:
    """A cell's first sensor that works, or the mean of a pack's best-named ones."""
    used: list[Measured] = []
    faults, stuck = [], []
    columns = sorted(table.candidates(role), key=_standing) if is_pack else table.candidates(role)
    if role == "temperature" and role not in options.chosen and table.has_name(OF_A_MOTOR_CONTROLLER):
        columns = _of_the_battery(columns, report)
    for column in columns:
        if used and (not is_pack or _standing(column) != _standing(used[0].column)):
            break
        sensor = measure(table, column, "temperature", options.units)
        if sensor.error:
            faults.append(sensor.error)
        elif not sensor.is_live and not np.isnan(sensor.values).all() and role not in options.chosen:
            stuck.append(column.name)
        elif _works(sensor := _possible(sensor, table, report)) or options.chosen.get(role):
            used.append(sensor)
    if not used:
        if faults:
            report.warn("temperature_left_out", "Left out the {role}. {why}", role=role, why=faults[0])
        elif stuck and role == "temperature":
            text = "Left out {names} for reading 0 throughout. If that is true, pass {option}."
            report.warn("temperature_stuck", text, names=listed(stuck), option=Setting("temperature", 0))
        return None
    report.columns[role] = ", ".join(sensor.column.name for sensor in used)
    report.units[role] = (used[0].unit or BASE_UNITS["temperature"]).symbol
    report.add(used[0].warning)
    if len(used) == 1:
        return used[0].values
    report.note("mean_temperature", "The temperature is the mean of {count} sensors.", count=len(used))
    return _mean(used)


def _mean(sensors: list[Measured]) -> Floats:
    """Each sensor holds its last reading, so that one that drops out leaves no step."""
    return pd.DataFrame(dict(enumerate(sensor.values for sensor in sensors))).ffill().mean(axis=1).to_numpy()


def _from_beside(table: Table, time: Time, options: Options, is_pack: bool, report: Report) -> Floats | None:
    """Join the temperatures of other sheets to the records, by a clock that both have."""
    joined = np.full(table.n_rows, np.nan)
    for side in table.beside:
        own = read_time(side, options.units, None, Report())
        by_dates = own.stamps is not None and time.stamps is not None and (own.dated or time.dated)
        theirs, ours = (own.stamps, time.stamps) if by_dates else (own.seconds, time.seconds)
        celsius = _read(side, "temperature", options, is_pack, report)
        if celsius is None or theirs is None or ours is None:
            continue
        known = np.isfinite(theirs + celsius)
        theirs, celsius = theirs[known], celsius[known]
        if len(theirs) > 1 and np.all(np.diff(theirs) >= 0) and (by_dates or own.dated == time.dated):
            tolerance_s = 2 * np.median(np.diff(theirs))
            rows = (ours >= theirs[0] - tolerance_s) & (ours <= theirs[-1] + tolerance_s) & np.isnan(joined)
            joined[rows] = np.interp(ours[rows], theirs, celsius)
    if not np.isnan(joined).all():
        sheets = listed([side.sheet for side in table.beside])
        report.note("temperature_sheet", "The temperature comes from the sheet {sheets}.", sheets=sheets)
        return joined
    if report.columns.pop("temperature", None):
        text = "Left out the temperature of {sheet!r}, whose clock is not the records'."
        report.warn("temperature_left_out", text, sheet=table.beside[0].sheet)
    return None


def temperatures(
    table: Table, time: Time, options: Options, is_pack: bool, report: Report
) -> dict[str, Floats]:
    ambient = _read(table, "ambient", options, False, report)
    own = _read(table, "temperature", options, is_pack, report)
    if own is None and table.beside:
        own = _from_beside(table, time, options, is_pack, report)
    # A cell in a chamber is close to the air around it. A pack in a vehicle or a shed is not.
    if own is None and ambient is not None and not is_pack:
        own = ambient.copy()
        report.note("ambient_used", "The cell's own temperature is not logged, so the ambient one stands in.")
    found = {"temperature": own, "ambient": ambient}
    return {name: values for name, values in found.items() if values is not None}
