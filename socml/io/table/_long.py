"""Signals that each have a clock of their own, as in a sensor history or a CAN log, side by side."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from socml._data.gaps import LONGEST_STEADY_STEP_S
from socml._utils.jit import Floats
from socml.io._options import Options
from socml.io._report import Report
from socml.io._vocabulary import CLOCKS, LONG
from socml.io.clock._time import read_time
from socml.io.roles._names import Chosen
from socml.io.table._cells import Cells, categories, from_array
from socml.io.table._finder import TableFinder
from socml.io.table._table import Table


class Series(NamedTuple):
    """One sensor's readings, in the order of their times."""

    seconds: Floats
    cells: Cells


def widen(long: Table, options: Options, report: Report) -> Table:
    """From a row for each reading to a column for each sensor."""
    time = read_time(long, options.units, None, report)
    sensors = pd.DataFrame(
        {role: _texts(long, role) for role in ("run", "sensor", "unit") if role in long.found}
    )
    if "run" in sensors and sensors["run"].nunique() == 1:
        del sensors["run"]
    timed = np.flatnonzero(~np.isnan(time.seconds))
    order = timed[np.argsort(time.seconds[timed], kind="stable")]
    rows_of = {}
    for _, group in sensors.iloc[order].groupby([role for role in ("run", "sensor") if role in sensors]):
        unit = next(filter(None, group.pop("unit")), "") if "unit" in group else ""
        rows_of[" ".join(group.iloc[0]) + f" ({unit})" * bool(unit)] = group.index.to_numpy()
    values, clock = long.cells(long.found["value"][0].position), report.columns["time"]
    text = "Each row is one reading of one sensor, named in {name!r}."
    report.note("long_table", text, name=long.found["sensor"][0].name)
    chosen = {role: name for role, name in options.chosen.items() if role not in (*CLOCKS, *LONG, "run")}
    table = join(
        list(rows_of),
        lambda name: Series(time.seconds[rows_of[name]], values.take(rows_of[name])),
        clock,
        chosen,
    )
    if time.dated or time.settled:
        table.types[0] = pa.timestamp("us", time.zone) if time.dated else pa.duration("us")
    report.row_word = "joined row"
    return table


def _texts(table: Table, role: str) -> pd.Categorical:
    codes, names = categories(table.cells(table.found[role][0].position))
    return pd.Categorical(np.array([*names, ""], dtype=object)[codes])


def join(names: list[str], read: Callable[[str], Series], clock: str, chosen: Chosen) -> Table:
    """A table with the clock first. Each reading holds until that sensor's next."""
    finder = TableFinder({**chosen, "time": clock})
    if not (table := finder.start_columns([clock, *names])):
        raise finder.refusal()
    series = {position: read(names[position - 1]) for position in table.parts if position}
    end_s = max(one.seconds.max(initial=-np.inf) for one in series.values())
    of_current, of_voltage = (series[position].seconds for position in table.signals)
    seconds, tolerance_s, stale = _common_clock(of_current, of_voltage, end_s)
    table.add(_as_of(series, seconds, tolerance_s, stale, table), 1 + np.arange(len(seconds)))
    return table


def _common_clock(of_current: Floats, of_voltage: Floats, end_s: float) -> tuple[Floats, float, Floats]:
    """The rows' times, how much later a reading may be and still belong to its row, and the stale rows."""
    steps = [np.diff(np.unique(seconds)) for seconds in (of_current, of_voltage)]
    period_s = min((float(np.quantile(step, 0.25)) for step in steps if len(step)), default=0.0)
    seconds, of_voltage = np.unique(of_current), np.unique(of_voltage)
    near = np.diff(np.searchsorted(seconds, [of_voltage - period_s / 2, of_voltage + period_s / 2]), axis=0)[
        0
    ]
    seconds = np.union1d(seconds, of_voltage[near == 0])
    if len(seconds) and period_s / 2 < end_s - seconds[-1] <= LONGEST_STEADY_STEP_S:
        seconds = np.append(seconds, end_s)
    # A row's current counts over the step before it. So a silence ends with a row that holds the old one.
    silence_s = np.diff(seconds)
    held = seconds[1:] - period_s
    seconds = np.union1d(seconds, held[silence_s > 1.75 * period_s])
    return seconds, 0.5 * period_s, held[silence_s > max(1.75 * period_s, LONGEST_STEADY_STEP_S)]


def _as_of(
    series: Mapping[int, Series], seconds: Floats, tolerance_s: float, stale: Floats, table: Table
) -> dict[int, Cells]:
    columns = {0: from_array(pa.array(seconds))}
    currents = {column.position for role in ("current", "power") for column in table.candidates(role)}
    for position, (times, cells) in series.items():
        rows = np.searchsorted(times, seconds + tolerance_s, side="left" if tolerance_s else "right") - 1
        if position not in currents:
            rows[np.isin(seconds, stale)] = -1
        columns[position] = cells.take(rows)
    return columns
