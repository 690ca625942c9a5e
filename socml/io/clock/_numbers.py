"""Dates that are written as numbers: counted from 1970 or 1900, or with their digits packed together."""

import re
from datetime import UTC
from typing import Any

import numpy as np
import pandas as pd

from socml._utils.jit import Floats
from socml.io._vocabulary import BASE_UNITS, UNITS, Unit
from socml.io.clock._dates import DAY_S, Clock
from socml.io.roles._names import Column
from socml.io.table._table import ROWS_TO_CHECK_TIME

SECOND = BASE_UNITS["time"]
_EPOCH_UNITS = UNITS["time"][:4]
EPOCH_S = (6e8, 4e9)  # 1989 to 2096
_SPREADSHEET_DAYS = (2e4, 8e4)
_SPREADSHEET_1970 = 25569
_MIN_ROWS = 10
_LONGEST_ODD_STEP_S = 500
_ROUND_STEPS_S = np.r_[
    10, 15, 20, 30, 60 * np.array([1, 1.5, 2, 3, 4, 5, 10, 15, 20, 30, 60, 120, 360, 1440])
]
# By the number of digits, of which a leading zero is lost.
_PACKED = {14: "YYYYMMDDhhmmss", 12: "YYMMDDhhmmss", 10: "MMDDhhmmss", 9: "MMDDhhmmss"}


def is_round_step(step_s: float) -> bool:
    """Whether a slow logger is often set to this sampling period."""
    return bool((np.abs(step_s / _ROUND_STEPS_S - 1) < 0.015).any())


def epoch_unit(value: float) -> Unit | None:
    """A count from 1970 shows its unit by its size."""
    return next((unit for unit in _EPOCH_UNITS if EPOCH_S[0] < value * unit.scale < EPOCH_S[1]), None)


def date_in_numbers(values: Floats, column: Column) -> Clock | None:
    """None if they are a plain count."""
    some = values[:ROWS_TO_CHECK_TIME]
    some = some[np.isfinite(some)]
    if not len(some):
        return None
    size, steps = float(np.median(some)), np.abs(np.diff(some))
    if (
        not column.unit
        and (form := _packed_form(some, size))
        and not re.search("(?i)unix|epoch", column.name)
    ):
        return Clock(_unpack(values, form), form, dated="YY" in form)
    if not column.unit and _SPREADSHEET_DAYS[0] < size < _SPREADSHEET_DAYS[1]:
        too_fast_for_seconds = np.any(steps > 0) and np.median(steps[steps > 0]) < 0.00095
        if too_fast_for_seconds or re.search("(?i)dat|dpt|real", column.name):
            return Clock(((values - _SPREADSHEET_1970) * DAY_S).round(3), "days since 1900", dated=True)
    unit = epoch_unit(size)
    if unit and column.unit in (None, unit):
        # Half an hour after boot, a count of microseconds is as large as a date. Its steps tell them apart.
        step_s = unit.scale * np.median(steps[steps > 0]) if np.count_nonzero(steps) >= _MIN_ROWS else 0
        if not column.unit and step_s > _LONGEST_ODD_STEP_S and not is_round_step(step_s):
            return None
        return Clock(values / round(1 / unit.scale), f"{unit.symbol} since 1970", dated=True, zone=UTC)
    return None


def _unevenness(values: Floats) -> int:
    steps = np.abs(np.diff(values))
    steps = steps[steps > 0]
    return int(np.count_nonzero(steps > 1.5 * np.median(steps))) if len(steps) else 0


def _packed_form(values: Floats, size: float) -> str | None:
    """Packed digits are all valid, and unpacking them evens out the jump at the end of each minute."""
    form = "hhmmss" if 1e4 <= values.max() < 24e4 else _PACKED.get(len(f"{size:.0f}"))
    if (
        not form
        or size < 0
        or np.any(values[:_MIN_ROWS] % 1)
        or (len(values) < _MIN_ROWS and "YY" not in form)
    ):
        return None
    if np.mean((values % 100 >= 60) | (values % 10_000 >= 6000)) > 0.02:
        return None
    seconds = _unpack(values, form)
    if np.isnan(seconds).mean() > 0.02:
        return None
    # A plain count can look like a time of day by chance, so that needs more than a tie.
    return form if _unevenness(seconds) + 2 * (form == "hhmmss") <= _unevenness(values) else None


def _unpack(values: Floats, form: str) -> Floats:
    """Seconds since 1970, or else since the year or the day began. NaN where the digits are invalid."""
    date, clock = np.divmod(np.nan_to_num(values, nan=-1), 1e6)
    hour, minute, second = clock // 10_000, clock // 100 % 100, clock % 100
    seconds = np.where(
        (hour < 24) & (minute < 60) & (second < 60), 3600 * hour + 60 * minute + second, np.nan
    )
    if form == "hhmmss":
        return np.where(date == 0, seconds, np.nan)
    if "YY" in form:
        return seconds + _days_s(date + 2e7 * (form == "YYMMDDhhmmss"))
    # Without a year, only a 29 February shows a leap year. January after December begins the next.
    month = date // 100
    new_years = np.cumsum(np.r_[False, (month[:-1] == 12) & (month[1:] == 1)])
    new_years -= np.cumsum(np.r_[False, (month[:-1] == 1) & (month[1:] == 12)])
    leap_day = date == 229
    year = (2004 - new_years[leap_day.argmax()] if leap_day.any() else 2002) + new_years
    return seconds + _days_s(10_000 * year + date) - _days_s(np.array([10_000 * year.min() + 101]))


def _days_s(yyyymmdd: Any) -> Floats:
    codes, dates = pd.factorize(yyyymmdd.astype(np.int64))
    days = pd.to_datetime(dates.astype(str), format="%Y%m%d", errors="coerce")
    days = days.where((days.year > 1990) & (days.year < 2100))
    return (days - pd.Timestamp(0)).total_seconds().to_numpy()[codes]
