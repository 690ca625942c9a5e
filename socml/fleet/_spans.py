"""The stretches of a log in which a condition holds, and how to say when they were."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from socml._utils.diagnostic import Diagnostic
from socml.io import counted, gaps_in

# Each unit is used from twice its length.
_UNITS_S = {"days": 86_400, "h": 3600, "min": 60}


class Span(NamedTuple):
    """Its rows go by position. `duration_s` runs until the row at which the condition has ended."""

    first: int
    last: int
    duration_s: float


def spans_of(rows: pd.DataFrame, holds: np.ndarray) -> list[Span]:
    """Time in the log's gaps does not count, if `rows` marks them in a column `gap`."""
    step_s = rows["time"].diff().clip(lower=0).fillna(0)
    elapsed_s = (step_s.mask(rows["gap"], 0) if "gap" in rows else step_s).cumsum().to_numpy()
    firsts, ends = np.flatnonzero(np.diff(holds, prepend=False, append=False)).reshape(-1, 2).T
    durations_s = elapsed_s[ends.clip(max=len(rows) - 1)] - elapsed_s[firsts]
    return list(map(Span, firsts.tolist(), (ends - 1).tolist(), durations_s.tolist()))


def duration(seconds: float, uncertainty_s: float | None = None) -> str:
    unit = next((unit for unit, length_s in _UNITS_S.items() if seconds >= 2 * length_s), "s")
    values_s = [seconds] if uncertainty_s is None else [seconds, uncertainty_s]
    decimals = 1 if unit in ("days", "h") else 0
    return " ± ".join(f"{value_s / _UNITS_S.get(unit, 1):.{decimals}f}" for value_s in values_s) + f" {unit}"


def moment(rows: pd.DataFrame, position: int) -> str:
    """The row's date and time if the log has them, and otherwise its time in seconds, with its run."""
    if "timestamp" in rows and pd.notna(stamp := rows["timestamp"].iloc[position]):
        return f"{stamp:%Y-%m-%d %H:%M}"
    time_s = rows["own_time" if "own_time" in rows else "time"].iloc[position]
    return f"{time_s:,.0f} s" + (f" of run {rows['run'].iloc[position]}" if "run" in rows else "")


def with_status_spans(found: list[Diagnostic], rows: pd.DataFrame, status: np.ndarray) -> list[Diagnostic]:
    """Add when and for how long to the warning of each reason in `status`. Other warnings are unchanged."""
    rows, completed = rows.assign(gap=gaps_in(rows)), {}
    template = "The estimate is not reliable for {duration}, in {spans} between {first} and {last}. {cause}"
    for number, cause in enumerate(found):
        if cause.code.startswith("status_") and (spans := spans_of(rows, status & cause.values["bit"] > 0)):
            values = {
                "duration": duration(sum(span.duration_s for span in spans)),
                "spans": counted(len(spans), "span"),
                "first": moment(rows, spans[0].first),
                "last": moment(rows, spans[-1].last),
                "cause": cause,
            }
            completed[cause.code] = replace(cause, template=template, values=values)
        else:
            completed[str(number)] = cause
    return list(completed.values())
