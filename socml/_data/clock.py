"""From samples as they arrive to rows that a filter can use: steps, gaps and missing values."""

from typing import Any, NamedTuple

import numpy as np

from socml._data.gaps import judge_step
from socml._utils.jit import Floats, helper, in_place
from socml._utils.records import Record, Records

# No lithium-ion cell reads this low. A BMS that is still booting does.
LEAST_VOLTAGE_V = 0.5
# Seconds since 1970 lose digits that a clock from zero keeps. Rounding their steps makes the two agree.
_EPOCH_LIKE_S, _TICKS_PER_S = 1e8, 1e6
# A run's first stamp has no earlier one to vouch for it. A second one this much earlier overrules it.
_WILD_FIRST_STAMP_S = 86_400.0


class Rows(NamedTuple):
    """Consecutive samples. Each current flowed over the step that ends at its row.

    A row that ends a gap has the gap's length in `gap_s`, and no step. A missing current or temperature
    holds its last value. Voltage is NaN wherever it cannot be used.
    """

    step_s: Floats
    current: Floats
    voltage: Floats
    temperature: Floats
    gap_s: Floats

    def take(self, index: Any) -> "Rows":
        return Rows(*(column[index] for column in self))

    @property
    def charge_ah(self) -> Floats:
        """The charge that entered over each row's step."""
        return self.current * self.step_s / 3600


@helper
def flow(rows: Rows, k: int, rate: float) -> tuple[float, float]:
    """The current that flowed up to row k, given the row's own, and for how long. A gap counts as a rest."""
    return (0.0, rows.gap_s[k]) if rows.gap_s[k] > 0 else (rate, rows.step_s[k])


class Clock(Record):
    time: float = np.nan
    # The time to return to if the last stamp proves wild. Only a stamp that opened a gap can.
    time_before_gap: float = np.nan
    pace_s: float = 0.0
    current: float = 0.0
    temperature: float = 0.0
    wild_stamps: int = 0


@helper
def _advance_clock(clock: Clock, time: float, current: float) -> tuple[float, float]:
    """The step and the gap that end at this time. The step is NaN if time has fallen."""
    last = clock.time
    if time < last:
        first_was_wild = clock.time_before_gap == -np.inf and last - time > _WILD_FIRST_STAMP_S
        if not (first_was_wild or time >= clock.time_before_gap > -np.inf):
            return np.nan, 0.0
        last = time if first_was_wild else clock.time_before_gap
        clock.wild_stamps += 1
    clock.time = time
    if np.isnan(last):
        clock.time_before_gap = -np.inf
        return 0.0, 0.0
    step_s = np.rint((time - last) * _TICKS_PER_S) / _TICKS_PER_S if time > _EPOCH_LIKE_S else time - last
    is_gap, clock.pace_s = judge_step(clock.pace_s, step_s, clock.current, current)
    clock.time_before_gap = last if is_gap else np.nan
    return (0.0, step_s) if is_gap else (step_s, 0.0)


@in_place
def fill(clocks: Records, which: int, rows: Rows) -> int:
    """Turn the times in `rows.step_s` into steps, in place. Return the first row whose time falls, or -1."""
    clock = clocks[which]
    for k in range(len(rows.step_s)):
        time, current = rows.step_s[k], rows.current[k]
        if np.isnan(time) or np.isnan(current) or rows.voltage[k] < LEAST_VOLTAGE_V:
            rows.voltage[k] = np.nan
        current = clock.current if np.isnan(current) else current
        rows.step_s[k], rows.gap_s[k] = (0.0, 0.0) if np.isnan(time) else _advance_clock(clock, time, current)
        if np.isnan(rows.step_s[k]):
            rows.step_s[k] = time
            return k
        if not np.isnan(rows.temperature[k]):
            clock.temperature = rows.temperature[k]
        rows.current[k] = clock.current = current
        rows.temperature[k] = clock.temperature
    return -1
