"""Detecting input that does not suit a model: a wrong sign or unit, another battery, or extrapolation.

Files and streams share these kernels. `observe` summarises the rows, and `inspect` returns their faults.
"""

from enum import IntEnum

import numpy as np

from socml._data.clock import Rows
from socml._data.contract import Log
from socml._utils.diagnostic import Diagnostic, error
from socml._utils.jit import Floats, helper, in_place
from socml._utils.records import Record, Records

FLIP = "Positive current must charge the cell: multiply the current by -1."
REVERSED_SIGN = error(
    "sign", "The current's sign contradicts the voltage, which falls as current rises. " + FLIP
)
GRID_C = np.arange(-40.0, 81.0, 5.0)
MIN_STEPS = 30
_CLEAR_CORRELATION = 0.7
_MIN_VOLTAGE_STEP_V = 1e-3
# How far the input may go beyond that of training in ordinary use.
_LOW_MARGIN, _HIGH_MARGIN, _MARGIN_C = 0.94, 1.06, 8.0
# Beyond these multiples of the highest voltage, and below the lowest too, it is another battery's.
_FOREIGN_BELOW, _FOREIGN_ABOVE = 0.65, 1.2
_MIN_FOREIGN_ROWS, _FOREIGN_PER_FAMILIAR = 3, 30
# The step resistance over that of training. Age and a slower logger both raise it.
_TYPICAL_RESISTANCE, _POSSIBLE_RESISTANCE = (0.4, 4.0), (0.01, 100.0)
# Charge counted over about this long cannot exceed the capacity by much, even with a sensor's offset.
_CHARGE_WINDOW_S, _MAX_CAPACITIES = 18_000.0, 1.6


class InputFault(IntEnum):
    """One bit for each fault. Those up to `OTHER_BATTERY` are errors, and the rest are warnings."""

    MILLIAMPERES = 1
    MILLIVOLTS = 2
    KELVIN = 4
    SIGN = 8
    CURRENT_UNIT = 16
    OTHER_BATTERY = 32
    VOLTAGE = 64
    TEMPERATURE = 128
    NO_TEMPERATURE = 256
    RESISTANCE = 512
    TOO_MUCH_CHARGE = 1024
    ALL_GAPS = 2048
    TIMESTAMP_GLITCH = 4096


class Limits(Record):
    """The envelope of training, as a kernel takes it."""

    capacity_ah: float = np.inf
    resistance_ohm: float = 0.0
    resistance_by_c: Floats = np.zeros(len(GRID_C))
    peak_current_a: float = np.inf
    lowest_v: float = 0.0
    highest_v: float = np.inf
    coldest_c: float = -np.inf
    hottest_c: float = np.inf
    typical_c: float = 0.0


class InputSummary(Record):
    """Running statistics of the input, for one run of one cell."""

    lowest_v: float = np.inf
    highest_v: float = -np.inf
    coldest_c: float = np.inf
    hottest_c: float = -np.inf
    peak_current_a: float = 0.0
    n_familiar: int = 0
    n_foreign: int = 0
    n_rows: int = 0
    n_gaps: int = 0
    recent_charge_ah: float = 0.0
    max_charge_ah: float = 0.0
    last_current: float = np.nan
    last_voltage: float = np.nan
    # Sums of the products of steps in current and in voltage.
    n_steps: int = 0
    ii: float = 0.0
    vv: float = 0.0
    iv: float = 0.0
    # `iv` at the temperatures of training only, and the value that the resistance of training predicts for
    # it.
    known_iv: float = 0.0
    expected_iv: float = 0.0


@helper
def _observe_step(seen: InputSummary, limits: Limits, current: float, volts: float, celsius: float) -> None:
    di, dv = current - seen.last_current, volts - seen.last_voltage
    if di == 0 or np.isnan(dv):
        return
    seen.n_steps += 1
    seen.ii += di * di
    seen.vv += dv * dv
    seen.iv += di * dv
    bin_c = min(max((celsius - GRID_C[0]) / (GRID_C[1] - GRID_C[0]) + 0.5, 0), len(GRID_C) - 1)
    typical_ohm = limits.resistance_by_c[int(bin_c)]
    if typical_ohm > 0:
        seen.known_iv += di * dv
        seen.expected_iv += di * di * typical_ohm


@in_place
def observe(seen_all: Records, which: int, all_limits: Records, rows: Rows) -> None:
    seen, limits = seen_all[which], all_limits[0]
    foreign_below_v = min(_FOREIGN_BELOW * limits.highest_v, _LOW_MARGIN * limits.lowest_v)
    for k in range(len(rows.step_s)):
        step_s, current, volts, celsius = (
            rows.step_s[k],
            rows.current[k],
            rows.voltage[k],
            rows.temperature[k],
        )
        seen.n_rows += 1
        seen.peak_current_a = max(seen.peak_current_a, abs(current))
        seen.coldest_c, seen.hottest_c = min(seen.coldest_c, celsius), max(seen.hottest_c, celsius)
        if rows.gap_s[k] > 0:
            seen.n_gaps += 1
            seen.recent_charge_ah, seen.last_voltage = 0.0, np.nan
        seen.recent_charge_ah *= max(1 - step_s / _CHARGE_WINDOW_S, 0.0)
        seen.recent_charge_ah += current * step_s / 3600
        seen.max_charge_ah = max(seen.max_charge_ah, abs(seen.recent_charge_ah))
        if not np.isnan(volts):
            seen.lowest_v, seen.highest_v = min(seen.lowest_v, volts), max(seen.highest_v, volts)
            familiar = foreign_below_v <= volts <= _FOREIGN_ABOVE * limits.highest_v
            seen.n_familiar += familiar
            seen.n_foreign += not familiar
        _observe_step(seen, limits, current, volts, celsius)
        seen.last_current, seen.last_voltage = current, volts


@helper
def _inspect_steps(seen: InputSummary, limits: Limits) -> int:
    """Voltage steps follow current steps, by about the resistance seen in training."""
    if seen.n_steps < MIN_STEPS or seen.vv == 0:
        return 0
    correlation = seen.iv / np.sqrt(seen.ii * seen.vv)
    if correlation < -_CLEAR_CORRELATION and seen.vv / seen.n_steps > _MIN_VOLTAGE_STEP_V**2:
        return InputFault.SIGN.value
    if correlation < _CLEAR_CORRELATION or limits.resistance_ohm <= 0:
        return 0
    if not _POSSIBLE_RESISTANCE[0] < seen.iv / seen.ii / limits.resistance_ohm < _POSSIBLE_RESISTANCE[1]:
        return InputFault.CURRENT_UNIT.value
    # Small steps in current are mostly sensor noise, to which the voltage does not respond.
    telling = seen.expected_iv > limits.resistance_ohm * limits.capacity_ah**2
    typical = _TYPICAL_RESISTANCE[0] < seen.known_iv / seen.expected_iv < _TYPICAL_RESISTANCE[1]
    return InputFault.RESISTANCE.value if telling and not typical else 0


@in_place
def inspect(seen_all: Records, which: int, all_limits: Records) -> int:
    """The faults so far, as a sum of `InputFault` bits."""
    seen, limits = seen_all[which], all_limits[0]
    foreign = seen.n_foreign >= _MIN_FOREIGN_ROWS and seen.n_foreign > _FOREIGN_PER_FAMILIAR * seen.n_familiar
    odd_voltage = (
        seen.lowest_v < _LOW_MARGIN * limits.lowest_v or seen.highest_v > _HIGH_MARGIN * limits.highest_v
    )
    odd_celsius = (
        seen.coldest_c < limits.coldest_c - _MARGIN_C or seen.hottest_c > limits.hottest_c + _MARGIN_C
    )
    return (
        _inspect_steps(seen, limits)
        | InputFault.MILLIAMPERES.value
        * (seen.peak_current_a > 50 * max(limits.peak_current_a, limits.capacity_ah))
        | InputFault.MILLIVOLTS.value * (400 * limits.highest_v < seen.lowest_v < np.inf)
        | InputFault.KELVIN.value * (seen.coldest_c > 200)
        | InputFault.OTHER_BATTERY.value * foreign
        | InputFault.VOLTAGE.value * odd_voltage
        | InputFault.TEMPERATURE.value * odd_celsius
        | InputFault.TOO_MUCH_CHARGE.value * (seen.max_charge_ah > _MAX_CAPACITIES * limits.capacity_ah)
        | InputFault.ALL_GAPS.value * (seen.n_gaps >= 10 and seen.n_gaps > 0.8 * seen.n_rows)
    )


def observe_runs(log: Log, limits: Records | None = None) -> Records:
    seen, limits = InputSummary.new(len(log.edges) - 1), Limits.new() if limits is None else limits
    for n, run in enumerate(log.runs()):
        observe(seen, n, limits, log.rows.take(run))
    return seen


def check_sign(log: Log) -> Diagnostic | None:
    seen, limits = observe_runs(log), Limits.new()
    return (
        REVERSED_SIGN if any(inspect(seen, n, limits) & InputFault.SIGN for n in range(len(seen))) else None
    )
