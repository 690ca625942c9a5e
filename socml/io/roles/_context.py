"""The columns beside the signals: counters, the mode, the step, the run and the cycle."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from socml._utils.jit import Floats
from socml.io._report import Report
from socml.io._vocabulary import CHARGING, DISCHARGING, RESTING, Unit
from socml.io.table._cells import categories
from socml.io.table._table import Table
from socml.io.units._measure import Measured, measure

TAKING_TURNS = 0.4  # the fraction of rows on which the run changes


def counters(table: Table, units: Mapping[str, Unit]) -> dict[str, Measured]:
    """The pair that counts in and out, or else one that counts both."""
    usable = {
        role: [c for c in table.candidates(role) if not c.unknown] for role in ("charged", "discharged")
    }
    if not all(usable.values()):
        usable = {"counter": [c for c in table.candidates("counter") if not c.unknown]}
    found = {role: measure(table, columns[0], "charge", units) for role, columns in usable.items() if columns}
    return {role: counter._replace(values=_carried(counter.values)) for role, counter in found.items()}


def _carried(values: Floats) -> Floats:
    return pd.Series(values).ffill().fillna(0).to_numpy() if np.isnan(values).any() else values


def read_context(table: Table, roles: tuple[str, ...], report: Report) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for role in roles:
        for column in table.candidates(role):
            cells = table.cells(column.position)
            if role in ("step", "soc", "gauge"):
                values: Any = table.numbers(cells)
                numbers_rows = (
                    role == "step" and column.rank and len(values) > 20 and np.mean(np.diff(values) > 0) > 0.9
                )
                if numbers_rows or (role != "soc" and np.isnan(values).all()):
                    continue
            elif not cells.has_text and (column.rank or role == "mode"):
                continue
            else:
                codes, names = categories(cells)
                values = _directions(codes, names) if role == "mode" else _held(codes, names)
                if values is None:
                    continue
            found[role] = values
            if role != "gauge":
                report.columns[role] = column.name
            break
    return found


def read_run(table: Table, seconds: Floats, report: Report) -> dict[str, Any]:
    """A trip or a battery's number is a run only where those take turns, or start the clock again."""
    for column in table.candidates("run"):
        codes, names = categories(table.cells(column.position))
        if column.rank and not 1 < len(names) <= len(codes) / 4:
            continue
        changes = np.diff(codes) != 0
        sets_apart = (
            not column.rank or changes.mean() > TAKING_TURNS or (np.diff(seconds)[changes] < 0).mean() > 0.5
        )
        if names and sets_apart:
            report.columns["run"] = column.name
            return {"run": _held(codes, names)}
    return {}


def _held(codes: Any, names: list[str]) -> Any:
    """A name written once holds until the next."""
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
