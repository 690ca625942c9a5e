"""From one table's cells to signals in the contract's units."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from socml._jit import Floats
from socml.io._report import Report, listed
from socml.io._vocabulary import (
    CHARGING,
    DISCHARGING,
    REQUIRED,
    RESTING,
    ROLES,
    Column,
    Unit,
    check_unambiguous,
    find_unit,
)
from socml.io.clock._time import read_time
from socml.io.table._cells import has_decimal_comma, has_points_between_thousands, labels, numbers
from socml.io.table._table import Table

_BASE = {"current": "A", "voltage": "V", "temperature": "°C", "charge": "Ah"}
_HIGHEST_VOLTS = 1500
_HOTTEST_TEST_C = 65
_CELSIUS_RANGE = (-80, 200)


class Signals:
    """Reads a table. `unsettled` lists the roles whose unit nothing in the file gave."""

    def __init__(self, table: Table, units: Mapping[str, Unit], report: Report) -> None:
        check_unambiguous(table.found)
        self.table, self.units, self.report = table, units, report
        self.unsettled: set[str] = set()
        self.dated = False
        self._points = not table.decimal_comma and any(
            np.any(np.nan_to_num(table.cells(k).plain[:2000]) % 1) for k in table.signals
        )

    def read(self) -> dict[str, Any]:
        table = self.table
        self._check_marks()
        outer = self._outer_rows()
        log = {"line": np.concatenate(table.lines), "current": self._required("current")}
        cells = [self._measure("cells", column) for column in table.candidates("cells")]
        cells = [volts for volts in cells if np.any(np.nan_to_num(volts))]
        if "voltage" in table.found or not cells:
            log["voltage"] = self._required("voltage" if "voltage" in table.found else "cells")
        else:
            log["voltage"] = np.sum(cells, axis=0)
            self.report.note("There is no total voltage, so it is the sum of the cells.")
        # Auxiliary channels on a single cell, such as its two electrodes, are no pack.
        if len(cells) > 1 and np.nanmax(log["voltage"]) > 1.5 * max(map(np.nanmax, cells)):
            log |= {f"voltage_{k}": volts for k, volts in enumerate(cells, 1)}
            first, *_, last = table.found["cells"]
            self.report.columns["cells"] = f"{first.name} ... {last.name}"
        else:
            self.report.columns.pop("cells", None)
        log |= self._temperatures() | self._counters() | self._labels()
        if "step" not in log and outer is not None:
            log["step"] = np.cumsum(outer, dtype=float)
        if outer is not None:
            self._blank(outer)
        time = read_time(table, self.units.get("time"), log.get("step"), self._points, self.report)
        log["time"], self.dated = time.seconds, time.dated
        if not time.settled:
            self.unsettled.add("time")
        table.release()
        return self._records(log, outer)

    def _check_marks(self) -> None:
        """Beside decimal commas, a column of numbers like 1.234 may hold thousands."""
        used = [column for role in REQUIRED for column in self.table.candidates(role)]
        cells = {column.name: self.table.cells(column.position).head(100_000) for column in used}
        commas = [name for name in cells if has_decimal_comma(cells[name])]
        if not commas or self.table.decimal_comma:
            return
        for name in cells:
            values = np.nan_to_num(cells[name].plain)
            pointed = np.abs(values[values % 1 != 0])
            if len(pointed) and pointed.min() > 1 and np.array_equal(pointed, pointed.round(3)):
                doubt = f"{commas[0]!r} has decimal commas, but {name!r} has points, as in {pointed[0]:.3f}"
                if any(map(has_points_between_thousands, cells.values())):
                    raise ValueError(f"{doubt}. Save the file without separators between thousands.")
                self.report.warn(f"{doubt}. They were read as decimal points, not as thousands.")

    def _outer_rows(self) -> Any:
        """Under an indented header, rows that start further left sum up a cycle or a step."""
        if not self.table.indent:
            return None
        margin = [self.table.cells(position) for position in range(self.table.indent)]
        filled = [~np.isnan(cells.plain) | cells.text.is_valid().to_numpy() for cells in margin]
        outer = np.any(filled, axis=0)
        return outer if outer.any() and outer.mean() < 0.6 else None

    def _blank(self, rows: Any) -> None:
        for role in ("time", "timestamp", "step_time"):
            for column in self.table.candidates(role):
                self.table.blank(column.position, rows)

    def _records(self, log: dict[str, Any], outer: Any) -> dict[str, Any]:
        no_current, no_voltage = np.isnan(log["current"]), np.isnan(log["voltage"])
        dropped = np.isnan(log["time"]) | (no_current & no_voltage)
        if outer is not None:
            self.report.note(f"Passed over {outer.sum():,} cycle and step rows among the records.")
        faulty = dropped if outer is None else dropped & ~outer
        self.report.warn_rows("Dropped rows without a time, or without any reading", log["line"][faulty])
        gaps = (no_current | no_voltage) & ~dropped
        self.report.warn_rows("Left NaN where the current or the voltage is no number", log["line"][gaps])
        if dropped.any():
            for name in log:
                log[name] = log[name][~dropped]
        return log

    def _required(self, role: str) -> Floats:
        column = self.table.found[role][0]
        values = self._measure(role, column)
        if np.isnan(values).mean() > 0.98:
            examples = listed(self.table.cells(column.position).examples(), 2) or "it is empty"
            raise ValueError(
                f"Column {column.name!r} holds next to no numbers ({examples}). Write plain numbers, or name "
                f"another column with columns={{'{role}': ...}}."
            )
        return values

    def _measure(self, role: str, column: Column) -> Floats:
        dimension = str(ROLES[role][0])
        values = numbers(self.table.cells(column.position), points_elsewhere=self._points)
        unit = self.units.get(dimension)
        if unit is None:
            if column.unknown and role in ("current", "voltage", "temperature"):
                raise ValueError(
                    f"The unit {column.unknown!r} of {column.name!r} is not known. Give it with "
                    f"units={{'{dimension}': ...}}, or name another column with columns={{'{role}': ...}}."
                )
            unit = self._unit_by_size(dimension, column, values) or column.unit
        if unit is None:
            self.unsettled.add(role)
        self.report.columns[role] = column.name
        self.report.units[role] = unit.symbol if unit else _BASE[dimension]
        return values * unit.scale + unit.offset if unit and (unit.scale, unit.offset) != (1, 0) else values

    def _unit_by_size(self, dimension: str, column: Column, values: Floats) -> Unit | None:
        """A unit that the values leave no doubt about, where the header has none or an impossible one."""
        some = values[:: max(1, len(values) // 5000)]
        some = some[np.isfinite(some) & (some != 0)]
        if not len(some):
            return None
        typical, stated = float(np.median(some)), column.unit.symbol if column.unit else None
        if dimension == "voltage" and typical > _HIGHEST_VOLTS and stated in (None, "V"):
            symbol = "mV"
        elif dimension == "voltage" and 1 < typical < 5 and stated == "mV":
            raise ValueError(
                f"{column.name!r} is about {typical:.4g}, which no cell shows in mV. If the values are "
                "volts, or have a point between thousands, pass units={'voltage': 'V'}."
            )
        elif dimension == "temperature" and 220 < typical < 370 and stated is None:
            symbol = "K"
        else:
            if dimension == "temperature" and _HOTTEST_TEST_C < typical < 150 and stated is None:
                self.report.warn(
                    f"{column.name!r} is about {typical:.0f}, has no unit and was read as °C. Settle it with "
                    "units={'temperature': 'F'} or units={'temperature': 'C'}."
                )
            return None
        self.report.warn(
            f"{column.name!r} is about {typical:.0f}, so it was read as {symbol}. Confirm or override with "
            f"units={{'{dimension}': ...}}."
        )
        return find_unit(dimension, symbol)

    def _temperatures(self) -> dict[str, Floats]:
        found = {}
        for role in ("ambient", "temperature"):
            columns = [c for c in self.table.candidates(role) if not c.unknown or "temperature" in self.units]
            # An unplugged sensor reads zero, or far out of range.
            for column in sorted(columns, key=lambda c: self._reads_zero(c)):
                celsius = self._measure(role, column)
                absurd = (celsius < _CELSIUS_RANGE[0]) | (celsius > _CELSIUS_RANGE[1])
                if absurd.any():
                    what = f"Left NaN where {column.name!r} is no possible temperature"
                    self.report.warn_rows(what, np.concatenate(self.table.lines)[absurd])
                    celsius = np.where(absurd, np.nan, celsius)
                if not np.isnan(celsius).all():
                    found[role] = celsius
                    break
                del self.report.columns[role]
            if role not in found and (ignored := [c.name for c in self.table.candidates(role) if c.unknown]):
                self.report.warn(
                    f"Left out {listed(ignored)}: give its unit with units={{'temperature': ...}}."
                )
        if "temperature" not in found and "ambient" in found:
            found["temperature"] = found["ambient"]
            self.report.note("The cell's own temperature is not logged, so the ambient one stands in.")
        return found

    def _reads_zero(self, column: Column) -> bool:
        cells = self.table.cells(column.position)
        return not np.any(np.nan_to_num(numbers(cells.head(100_000))))

    def _counters(self) -> dict[str, Floats]:
        usable = {
            r: [c for c in self.table.candidates(r) if not c.unknown] for r in ("charged", "discharged")
        }
        if not all(usable.values()):
            usable = {"counter": [c for c in self.table.candidates("counter") if not c.unknown]}
        counters = {role: self._measure(role, columns[0]) for role, columns in usable.items() if columns}
        return {
            role: pd.Series(values).ffill().fillna(0).to_numpy() if np.isnan(values).any() else values
            for role, values in counters.items()
        }

    def _labels(self) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for role in ("mode", "step", "run", "cycle", "soc"):
            for column in self.table.candidates(role):
                cells = self.table.cells(column.position)
                if role in ("step", "soc"):
                    values: Any = numbers(cells, points_elsewhere=self._points)
                    if role == "step" and np.isnan(values).all():
                        continue
                elif role != "run" and not cells.has_text and (column.rank or role == "mode"):
                    continue
                else:
                    codes, names = labels(cells)
                    values = _directions(codes, names) if role == "mode" else _held(codes, names)
                    if values is None:
                        continue
                found[role], self.report.columns[role] = values, column.name
                break
        return found


def _held(codes: Any, names: list[str]) -> Any:
    """A label written once holds until the next."""
    if not names:
        return None
    held = pd.Series(codes).mask(codes < 0).ffill().bfill().to_numpy(int)
    return np.array(names, dtype=object)[held]


def _directions(codes: Any, names: list[str]) -> Floats | None:
    """1 on charge, -1 on discharge and 0 at rest. Other modes, such as "end of step", hold the last."""
    meanings = [
        -1.0 if DISCHARGING.search(n) else 1.0 if CHARGING.search(n) else 0.0 if RESTING.search(n) else np.nan
        for n in names
    ]
    if not np.any(np.nan_to_num(meanings)):
        return None
    return pd.Series(np.array([*meanings, np.nan])[codes]).ffill().fillna(0).to_numpy()
