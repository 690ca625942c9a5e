"""From samples as they arrive to rows that a filter can use: steps, gaps and missing values."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from socml._data.gaps import classify_step
from socml._utils.jit import Floats, helper, in_place
from socml._utils.ranges import Range
from socml._utils.records import Record, Records

# No lithium-ion cell reads this low. A BMS that is still booting does.
MIN_VOLTAGE_V = 0.5
# Seconds since 1970 have fewer decimals than a clock that starts at 0. Both give the same steps if those
# of the first are rounded to microseconds.
_EPOCH_LIKE_S, _TICKS_PER_S = 1e8, 1e6
# If a run's second timestamp is this much earlier than its first, the first was a glitch.
_FIRST_GLITCH_S = 86_400.0
# An unknown time without power counts as long enough for a full rest, and for any use.
UNKNOWN_OFF_S = 86_400.0


class Rows(NamedTuple):
    """Consecutive samples. Each current flowed over the step that ends at its row.

    A row that ends a gap has the gap's length in `gap_s`, and no step. A missing current or temperature
    holds its last value. Voltage is NaN wherever it cannot be used. The voltages of a pack's lowest and
    highest cell are NaN where they were not logged.
    """

    step_s: Floats
    current: Floats
    voltage: Floats
    temperature: Floats
    gap_s: Floats
    min_cell_voltage: Floats
    max_cell_voltage: Floats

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
    """What must be remembered of the earlier rows. A saved state holds these fields in this order."""

    # It is NaN before the first row, and -inf if the earlier rows are known only from a snapshot.
    time: Annotated[float, Range(low=-np.inf)] = np.nan
    # If the last step was a gap, the time before it. The clock returns there if that jump was a glitch.
    # It is -inf after a run's first row, and NaN after an ordinary step.
    time_before_gap: Annotated[float, Range(low=-np.inf)] = np.nan
    period_s: float = 0.0  # the sampling period, as `classify_step` defines it
    current: float = 0.0
    temperature: float = 0.0
    n_glitches: int = 0


@helper
def _advance_clock(clock: Clock, time: float, current: float) -> tuple[float, float]:
    """The step and the gap that end at this time. The step is NaN if time has fallen."""
    last = clock.time
    if time < last:
        first_was_glitch = clock.time_before_gap == -np.inf and last - time > _FIRST_GLITCH_S
        if not (first_was_glitch or time >= clock.time_before_gap > -np.inf):
            return np.nan, 0.0
        last = time if first_was_glitch else clock.time_before_gap
        clock.n_glitches += 1
    clock.time = time
    if not np.isfinite(last):
        clock.time_before_gap = -np.inf
        return 0.0, 0.0 if np.isnan(last) else UNKNOWN_OFF_S
    step_s = np.rint((time - last) * _TICKS_PER_S) / _TICKS_PER_S if time > _EPOCH_LIKE_S else time - last
    is_gap, clock.period_s = classify_step(clock.period_s, step_s, clock.current, current)
    clock.time_before_gap = last if is_gap else np.nan
    return (0.0, step_s) if is_gap else (step_s, 0.0)


@in_place
def fill(clocks: Records, which: int, rows: Rows) -> int:
    """Turn the times in `rows.step_s` into steps, in place. Return the first row whose time falls, or -1."""
    clock = clocks[which]
    for k in range(len(rows.step_s)):
        time, current = rows.step_s[k], rows.current[k]
        if np.isnan(time) or np.isnan(current) or rows.voltage[k] < MIN_VOLTAGE_V:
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
