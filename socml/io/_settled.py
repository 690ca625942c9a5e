"""What one log has shown of its layout, as the options that read the next one alike."""

from typing import Any

import numpy as np
import pandas as pd

from socml.io.repairs._counters import COUNTERS
from socml.io.units._spelling import find_unit

_MIN_ROWS = 30
# How a report writes the name of a signal that is made of several columns.
_JOINS = (" ... ", " - ")


def _has_diagnostic(log: pd.DataFrame, *codes: str) -> bool:
    return any(diagnostic.code in codes for diagnostic in log.attrs["diagnostics"])


def has_ambiguous_dates(log: pd.DataFrame) -> bool:
    """Whether the day and the month could be swapped."""
    return _has_diagnostic(log, "ambiguous_date_order")


def is_timed_by_dates(log: pd.DataFrame) -> bool:
    """Whether `time` counts from the first timestamp, and is no clock of the log's own."""
    return "timestamp" in log and not find_unit("time", log.attrs["units"].get("time", ""))


def settled_options(log: pd.DataFrame) -> dict[str, Any] | None:
    """The `columns`, `units` and `current_sign` of `read_log`. A short or idle log proves none of them."""
    found = log.attrs
    if len(log) < _MIN_ROWS or _has_diagnostic(log, "no_current", "sign_not_shown"):
        return None
    flow = "current" if find_unit("current", found["units"]["current"]) else "power"
    roles = {"current": flow, "voltage": "voltage"}
    names = {given: found["columns"][role] for role, given in roles.items()}
    roles |= {"time": "time", "temperature": "temperature"}
    units = {given: found["units"].get(role, "") for role, given in roles.items()}
    options: dict[str, Any] = {
        "columns": {role: name for role, name in names.items() if not any(join in name for join in _JOINS)},
        "units": {dimension: unit for dimension, unit in units.items() if find_unit(dimension, unit)},
    }
    # A current that flows one way may be an unsigned one, whose direction is in another column.
    has_direction = not found["columns"].keys().isdisjoint(("mode", *COUNTERS))
    both_ways = np.nanmin(log["current"]) < 0 < np.nanmax(log["current"])
    if found["current_sign"] != "unsigned" and (both_ways or not has_direction):
        options["current_sign"] = found["current_sign"]
    return options
