"""The units of a current and a clock that have none, from the counters and from what a battery can be."""

from typing import Any, NamedTuple

import numpy as np

from socml._data.gaps import LONGEST_STEP_S, find_gaps
from socml._utils.jit import Floats
from socml.io._physics import ONE_CELL_V, busy_rows, charge_steps_ah, filled, peak, resistance_ohm, typical
from socml.io._report import Report, either_unit, refusal, units_option
from socml.io._vocabulary import UNITS, Unit
from socml.io.clock._numbers import is_round_step
from socml.io.repairs._counters import COUNTERS, UNNAMED_COUNTER, scale_between, travel
from socml.io.units._measure import is_whole
from socml.io.units._spelling import find_unit

Log = dict[str, Any]

_CLOCK_UNITS = {unit.symbol: unit for unit in UNITS["time"]}
_MILLIAMPERE = UNITS["current"][0]
# The units in which chargers and BMSs count their current in whole numbers.
_REGISTER_UNITS = list(filter(None, (find_unit("current", symbol) for symbol in ("10mA", "100mA"))))
_LARGEST_CELL_A = 1000
_LARGEST_CELL_AH = 1000
_MIN_GAUGE_MA = 20
_MIN_STEPS = 10
_STEPS_PER_SPAN = 60
_WEEK_S = 7 * 86400
# Resistance x capacity / voltage is the fraction by which a battery sags at 1 C: 0.003 to 0.2 for any size.
_IMPOSSIBLE_SAG = 0.5
_TYPICAL_SAG = 0.1
_TOO_LITTLE_SAG = 1e-4
_OCV_SWING = 0.25  # of the voltage, from full to empty
_OCV_BIN = 0.08
_CLEAR_DRIFT = 0.02
_FASTEST_C_RATE = 20
_SHORTEST_TICKS = 8  # a logger that counts milliseconds takes at least this many for a row
_LONGEST_FREE_STEP_S = 60
# Steps that would be odd in seconds, and are usual in a longer unit.
_ODD_STEPS = {"min": np.array([1, 2, 5, 10]) / 60, "h": np.array([1, 2, 5, 10, 30]) / 3600}


def _rescale(log: Log, role: str, unit: Unit, why: str, report: Report) -> None:
    log[role], report.units[role] = log[role] * unit.scale, unit.symbol
    text = "{why} {name!r} is in {unit}. Confirm or override with {option}."
    name = report.columns[role]
    report.warn("unit_inferred", text, why=why, name=name, unit=unit.symbol, option=units_option(role))


def _scale_by_counters(log: Log, unsettled: set[str], report: Report) -> None:
    """Take from `unsettled` the roles whose unit the counters confirm or show."""
    if not unsettled & {"time", "current"} or not log.keys() & set(COUNTERS):
        return
    rows = busy_rows(log["current"])
    expected = np.abs(charge_steps_ah(log["time"][rows], log["current"][rows], gaps=[]))
    ratio = scale_between(
        np.sum([travel(log[name][rows]) for name in COUNTERS if name in log], axis=0), expected
    )
    if 0.8 < ratio < 1.25:
        unsettled -= (
            {"time"} if unsettled >= {"current", *log.keys() & set(COUNTERS)} else {"time", "current"}
        )
        return
    if {"time", "current"} <= unsettled and typical(np.diff(log["time"][rows])) > _LONGEST_FREE_STEP_S:
        return  # either could be the one, and such steps make it likely that the clock is
    may_be_register = not unsettled & set(COUNTERS) and is_whole(log["current"])
    for role in ("current", "time"):
        units = [*UNITS[role], *(_REGISTER_UNITS if role == "current" and may_be_register else ())]
        unit = next((u for u in units if u.symbol != "kA" and 0.8 < ratio / u.scale < 1.25), None)
        likelier_the_clock = (
            role == "current" and "time" in unsettled and peak(log["current"]) < _MIN_GAUGE_MA
        )
        if role in unsettled and unit and not likelier_the_clock:
            _rescale(log, role, unit, "The charge counter shows that", report)
            unsettled -= {"time", "current"}
            return


def _register_unit(log: Log) -> Unit | None:
    """A device that logs whole mV counts its charge in mAh. That can show a current in 10 mA or 100 mA."""
    counters = [log[name] for name in (*COUNTERS, UNNAMED_COUNTER) if name in log]
    if not counters:
        return None
    moved_ah = np.abs(charge_steps_ah(log["time"], log["current"])).sum()
    scale = _MILLIAMPERE.scale * sum(travel(counter).sum() for counter in counters) / moved_ah
    return next((unit for unit in _REGISTER_UNITS if 0.9 < scale / unit.scale < 1.1), None)


def settle_current(log: Log, unsettled: set[str], report: Report) -> None:
    """Amperes, unless the log is a fuel gauge's, or they would be too many for the battery."""
    name, peak_a = report.columns["current"], peak(log["current"])
    if report.units["voltage"] == "mV" and peak_a >= _MIN_GAUGE_MA and is_whole(log["current"]):
        if unit := _register_unit(log):
            _rescale(log, "current", unit, "A column that counts the charge in mAh shows that", report)
        else:
            _rescale(
                log, "current", _MILLIAMPERE, "Whole numbers beside a voltage in mV suggest that", report
            )
        for counter in unsettled.intersection(COUNTERS):
            log[counter], report.units[counter] = log[counter] * _MILLIAMPERE.scale, "mAh"
        return
    if UNNAMED_COUNTER in log and is_whole(log["current"]) and (unit := _register_unit(log)):
        text = (
            "{name!r} has no unit, and a column that seems to count the charge suggests {unit}. Settle it "
            "with {option}."
        )
        option = either_unit("current", unit.symbol.replace(" ", ""), "A")
        raise refusal("implausible_unit", text, name=name, unit=unit.symbol, option=option)
    rows = busy_rows(log["current"])
    moved_ah = np.ptp(np.cumsum(charge_steps_ah(log["time"][rows], log["current"][rows])))
    one_cell = typical(log["voltage"]) < ONE_CELL_V
    cure = "Give the units with {option}, and likewise for 'time'."
    found = {
        "name": name,
        "peak_a": peak_a,
        "moved_ah": moved_ah,
        "option": either_unit("current", "mA", "A"),
    }
    if one_cell and (peak_a >= _LARGEST_CELL_A or moved_ah > _LARGEST_CELL_AH):
        text = "{name!r} has no unit. As amperes it reaches {peak_a:,.0f} A and moves {moved_ah:,.0f} Ah, "
        raise refusal("implausible_unit", text + "which is too much for one cell. " + cure, **found)
    text = "{name!r} has no unit and was read as amperes"
    if peak_a >= _LARGEST_CELL_A or (one_cell and peak_a >= 100):
        report.warn("unit_assumed", text + ", up to {peak_a:,.0f} A. " + cure, **found)
    else:
        report.note("unit_assumed", text + ".", name=name)


class Battery(NamedTuple):
    """What a log shows of its battery, were its clock in some unit."""

    step_s: float
    min_sag: float  # at 1 C, with the least capacity that holds the charge moved; NaN with no resistance
    drift: float  # of the open-circuit voltage, as a fraction of it
    hours: float

    @property
    def sags_much(self) -> bool:
        """More than a warm battery does.

        A long step adds to the sag, and so does cold, which shows as drift.
        """
        return self.min_sag > _TYPICAL_SAG + _OCV_SWING * self.step_s / 3600 + 3 * self.drift

    def is_too_slow(self, *, in_seconds: bool) -> bool:
        """Whether a unit 1000 times shorter is likelier."""
        if self.step_s > LONGEST_STEP_S or self.min_sag > _IMPOSSIBLE_SAG:
            return True
        if is_round_step(self.step_s):
            return self.sags_much and not (in_seconds and self.step_s <= _LONGEST_FREE_STEP_S)
        if self.step_s <= _LONGEST_FREE_STEP_S:
            return self.sags_much
        # An unusual sampling period is accepted only if the voltage drifts as it would over so long a time.
        if self.drift < _CLEAR_DRIFT:
            return True
        if np.isnan(self.min_sag):
            return self.drift / _OCV_SWING / (self.hours / 1000) < _FASTEST_C_RATE
        return self.min_sag > _TYPICAL_SAG

    def is_too_fast(self) -> bool:
        return self.drift > _CLEAR_DRIFT and self.min_sag < _TOO_LITTLE_SAG * self.drift / _OCV_SWING


def _battery(time: Floats, current: Floats, voltage: Floats) -> Battery:
    steps, typical_v = np.diff(time), max(abs(typical(voltage)), 3.0)
    ohm = abs(resistance_ohm(current, voltage)) or np.nan
    ocv = (voltage - np.nan_to_num(resistance_ohm(current, voltage)) * current) / typical_v
    # An offset, an unsigned current or an unlogged charge adds up without end. So count within stretches in
    # which the logger stayed on and the battery stayed in one bin of voltage.
    bins = np.rint((ocv - np.median(ocv)) / _OCV_BIN)
    gaps = find_gaps(time, current)
    firsts = np.r_[
        0, 1 + np.flatnonzero((steps < 0) | gaps[1:] | (np.diff(bins) != 0) | (np.diff(time // _WEEK_S) != 0))
    ]
    charge_ah = np.cumsum(charge_steps_ah(time, current, gaps))
    moved_ah = np.max(np.maximum.reduceat(charge_ah, firsts) - np.minimum.reduceat(charge_ah, firsts))
    drift = np.ptp(np.quantile(ocv, [0.02, 0.98]))
    return Battery(
        np.median(steps[steps > 0]), ohm * moved_ah / typical_v, drift, steps[steps > 0].sum() / 3600
    )


def _unit_that_steps_suggest(time: Floats) -> str | None:
    """Loggers tick in round seconds. Spans of many rows keep rounded times from hiding that."""
    if len(time) <= _STEPS_PER_SPAN:
        return None
    step = np.median(time[_STEPS_PER_SPAN:] - time[:-_STEPS_PER_SPAN]) / _STEPS_PER_SPAN
    return next((unit for unit, odd in _ODD_STEPS.items() if np.isclose(step, odd, rtol=0.01).any()), None)


def _likeliest_unit(time: Floats, current: Floats, voltage: Floats, step: float) -> tuple[str, str]:
    """The unit, and what speaks against it."""
    if step >= _SHORTEST_TICKS:
        for symbol in ("s", "ms", "us", "ns"):
            scale = _CLOCK_UNITS[symbol].scale
            battery = _battery(time * scale, current, voltage)
            if step * scale < _SHORTEST_TICKS / 20 or not battery.is_too_slow(in_seconds=scale == 1):
                break
        return symbol, "the battery would then hold much charge for its resistance" * bool(battery.sags_much)
    suggested = _unit_that_steps_suggest(time)
    too_fast = (suggested or step < 0.5) and _battery(time, current, voltage).is_too_fast()
    if suggested:
        return (suggested, "") if too_fast else ("s", f"its steps suggest {suggested}")
    return "s", "the voltage moves too far for that" * bool(too_fast)


def _settle_time(log: Log, report: Report) -> None:
    """A clock without a unit is in seconds, unless they give no possible capacity or an unusual step."""
    rows = busy_rows(log["current"])
    time, current, voltage = log["time"][rows], filled(log["current"][rows]), filled(log["voltage"][rows])
    if 2 * np.count_nonzero(time[1:] < time[:-1]) > len(time):  # the newest row comes first
        time, current, voltage = time[::-1], current[::-1], voltage[::-1]
    steps = np.diff(time)
    step = typical(steps[steps > 0]) if np.count_nonzero(steps > 0) >= _MIN_STEPS else 1.0
    symbol, objection = _likeliest_unit(time, current, voltage, step)
    assumed, name = "{name!r} has no unit and was read as seconds", report.columns["time"]
    if symbol != "s":
        why = f"Its steps of {step:,.6g}, and the charge that they would hold, show that"
        _rescale(log, "time", _CLOCK_UNITS[symbol], why, report)
    elif objection:
        text = assumed + ", but {objection}. Settle it with {option}."
        report.warn("unit_assumed", text, name=name, objection=objection, option=units_option("time"))
    else:
        report.note("unit_assumed", assumed + ".", name=name)


def settle_clock(log: Log, unsettled: set[str], report: Report) -> None:
    """The counters may settle the current's unit as well."""
    _scale_by_counters(log, unsettled, report)
    if "time" in unsettled:
        _settle_time(log, report)
        unsettled.remove("time")
        _scale_by_counters(log, unsettled, report)
