"""What the cell's behaviour says about the sign of the current."""

from itertools import pairwise
from typing import Any

import numpy as np

from socml._utils.diagnostic import Setting
from socml._utils.jit import Floats
from socml.io._physics import busy_rows, charge_steps_ah, filled, stretches
from socml.io._report import Report, columns_option, refusal

_SIGNS = {name: Setting("current_sign", f"{name}_positive") for name in ("charge", "discharge")}
_MIN_ROWS_TO_FIT = 20
_MAX_ROWS_TO_FIT = 5000
_LARGEST_SAG = 0.3
_SETTLING_ROWS = 10  # a meter's filtered voltage may take this long to reach the true one


def _by_jumps(current: Floats, voltage: Floats, typical_v: float) -> int:
    """The voltage jumps with the current."""
    jumps, moves = np.diff(current), np.diff(voltage)
    # At the top of a charge the cycler cuts the current because the voltage rose, not the other way round.
    shrinks = (np.abs(current[1:]) < 0.95 * np.abs(current[:-1])) & (current[1:] * current[:-1] > 0)
    held = shrinks & (np.abs(moves) < 5e-4 * typical_v)
    tapers = held | (shrinks & np.r_[held[1:], False])
    rows = np.flatnonzero((np.abs(jumps) > 0.1 * np.abs(current).max()) & ~tapers)
    if not len(rows):
        return 0
    # Some loggers read the voltage one row before or after the current.
    lags = (0, 1, -1) if len(rows) >= 20 else (0,)
    responses = [moves[np.clip(rows + lag, 0, len(moves) - 1)] * np.sign(jumps[rows]) for lag in lags]
    response = max(responses, key=lambda a: abs(a.sum()) * (1.5 if a is responses[0] else 1))
    clear = abs(response.sum()) > 0.6 * np.abs(response).sum() and abs(response.mean()) > 3e-4 * typical_v
    by_majority = np.sign(np.sign(response).sum())
    return int(by_majority) if clear and by_majority == np.sign(response.sum()) else 0


def _by_regression(charge_ah: Floats, current: Floats, voltage: Floats, typical_v: float) -> int:
    """Regress the voltage on a smoothly varying current, once the trend with the charge is removed."""
    some = slice(None, None, 1 + len(current) // _MAX_ROWS_TO_FIT)
    if len(current) < _MIN_ROWS_TO_FIT or not np.ptp(charge_ah) or not np.ptp(current):
        return 0
    signals = np.c_[current, voltage][some]
    # A parabola in the charge stands for the open-circuit voltage, and a line if that leaves too little.
    for degree in (2, 1):
        trend = np.vander((charge_ah[some] - charge_ah.mean()) / np.ptp(charge_ah), degree + 1)
        current_residual, voltage_residual = (
            signals - trend @ np.linalg.lstsq(trend, signals, rcond=None)[0]
        ).T
        if current_residual.std() > 0.1 * current.std() and voltage_residual.std() > 1e-6 * typical_v:
            ohm, explained = (
                current_residual @ voltage_residual / (current_residual @ current_residual),
                np.corrcoef(current_residual, voltage_residual)[0, 1] ** 2,
            )
            # A constant power or resistance ties the current to the voltage, with a sag that no battery has.
            if explained > 0.7 and abs(ohm) * np.abs(current).max() < _LARGEST_SAG * typical_v:
                return int(np.sign(ohm))
    return 0


def _by_drift(current: Floats, voltage: Floats, typical_v: float) -> int:
    """A current that flows one way moves the voltage that way."""
    drift, one_way = voltage[-1] - voltage[0], abs(current.mean()) > 0.5 * np.abs(current).mean()
    return (
        int(np.sign(drift * current.mean()))
        if one_way and abs(drift) > max(0.01 * typical_v, np.ptp(voltage) / 2)
        else 0
    )


def _by_gauge(charge_ah: Floats, gauge: Floats | None) -> int:
    """A BMS's own SOC rises with the charge."""
    if gauge is None or not np.ptp(gauge) > 0 or not np.ptp(charge_ah):
        return 0
    agreement = np.corrcoef(charge_ah, gauge)[0, 1]
    return int(np.sign(agreement)) if abs(agreement) > 0.8 else 0


def _by_steady_drift(current: Floats, voltage: Floats, typical_v: float) -> int:
    """A steady current keeps moving the voltage in one direction, through every quarter of the log."""
    loaded = np.abs(current) > 0.5 * np.abs(current).max()
    if loaded.sum() < 4 * _SETTLING_ROWS:
        return 0
    amps, volts = (
        np.array([np.median(part) for part in np.array_split(v[loaded], 4)]) for v in (current, voltage)
    )
    drift_v = volts[-1] - volts[0]
    is_steady = np.ptp(amps) < 0.1 * np.abs(amps).min() and np.all(np.diff(volts) * np.sign(drift_v) > 0)
    return int(np.sign(drift_v * amps[0])) if is_steady and abs(drift_v) > 0.005 * typical_v else 0


def _despite_settling(current: Floats, voltage: Floats, typical_v: float) -> int | None:
    """What the drift says, if only the first rows contradict it. It is 0 if there is no such conflict.

    It is None if either could be right: a cold cell also recovers under load, as it warms itself.
    """
    first, later = slice(_SETTLING_ROWS), slice(_SETTLING_ROWS, None)
    if len(current) < 5 * _SETTLING_ROWS or not (
        early := _by_jumps(current[first], voltage[first], typical_v)
    ):
        return 0
    if _by_steady_drift(current[later], voltage[later], typical_v) != -early:
        return 0
    if (by_later_jumps := _by_jumps(current[later], voltage[later], typical_v)) or current.mean() < 0:
        return by_later_jumps or 1  # a current that is always negative is nearly always a discharge
    # After a real step in the current, polarisation moves the voltage further the same way.
    after_step = voltage[np.argmax(current > 0.9 * np.median(current)) :]
    polarises = np.max(early * (after_step - after_step[0])) > 0.002 * typical_v
    return None if polarises else -early


def _voltage_follows(log: dict[str, Any], signed: Floats) -> int | None:
    """1 if the voltage rises with the current, as on charge, and -1 if it falls.

    It is 0 if the log does not show either, and None if it shows both.
    """
    rows = busy_rows(signed)
    current, voltage = filled(signed[rows]), filled(log["voltage"][rows])
    typical_v = float(np.abs(np.median(voltage)))
    if np.isnan(typical_v):
        return 0
    if (follows := _despite_settling(current, voltage, typical_v)) != 0:
        return follows
    if follows := _by_jumps(current, voltage, typical_v):
        return follows
    charge_ah = np.cumsum(charge_steps_ah(log["time"][rows], current))
    gauge = filled(log["gauge"][rows]) if "gauge" in log else None
    drift, by_regression = (
        _by_drift(current, voltage, typical_v),
        _by_regression(charge_ah, current, voltage, typical_v),
    )
    # A current that only tapers or only grows may be following the voltage, as under a charger's limit.
    turns = abs(current[-1] - current[0]) < 0.8 * np.ptp(current)
    return (
        _by_gauge(charge_ah, gauge)
        or (by_regression if turns else 0)
        or (0 if drift * by_regression < 0 else drift or by_regression)
    )


def _charges_and_discharges(time: Floats, size: Floats, voltage: Floats) -> bool:
    """Whether the voltage climbs far under one steady current, and sinks far under another."""
    steady = (size[1:] > 0.01 * size.max()) & (np.abs(np.diff(size)) < 0.05 * size[1:]) & (np.diff(time) >= 0)
    far, climbs, sinks = 0.03 * abs(np.median(voltage)), False, False
    spans = stretches(steady)
    for first, last in spans[time[spans[:, 1]] - time[spans[:, 0]] > 120]:
        settled = voltage[
            first + np.searchsorted(time[first:last], (3 * time[first] + time[last]) / 4) : last + 1
        ]
        climbs |= (settled - np.minimum.accumulate(settled)).max() > far
        sinks |= (np.maximum.accumulate(settled) - settled).max() > far
    return climbs and sinks


def _direction_from_voltage(size: Floats, voltage: Floats, steps: Any) -> Floats:
    """A step charges if it leaves the voltage higher. One that holds the voltage continues the last."""
    flowing = size > 0.002 * size.max()
    changes = np.diff(flowing) | (steps is not None and np.diff(steps) != 0)
    direction, last, held = np.ones(len(size)), 1.0, 0.003 * abs(np.median(voltage))
    for first, end in pairwise([0, *(np.flatnonzero(changes) + 1), len(size)]):
        if flowing[first]:
            move = voltage[end - 1] - voltage[max(first - 1, 0)]
            direction[first:end] = last = np.sign(move) if abs(move) > held else last
    return direction


def settle_sign(
    log: dict[str, Any], direction: Floats | None, given: str | None, is_of_a_load: bool, report: Report
) -> Floats:
    """The current with charge positive. `direction` is what a mode column or the counters say of each row.

    `is_of_a_load` says that the other columns are those of a vehicle or a motor, which mostly discharges.
    """
    current, voltage = filled(log["current"]), filled(log["voltage"])
    low, high = current.min(), current.max()
    one_signed = min(-low, high) <= 0.01 * max(-low, high)
    signed, report.current_sign = log["current"], "charge_positive"
    if low == high == 0 or np.isnan(low):
        report.note("no_current", "No current flows, so its sign could not be checked.")
        return signed
    if given == "from_voltage":
        signed = np.abs(signed) * _direction_from_voltage(np.abs(current), voltage, log.get("step"))
        report.current_sign = given
    elif given == "discharge_positive":
        signed, report.current_sign = 0.0 - signed, given
    elif one_signed and not given and direction is not None:
        turned = direction * current < -0.01 * max(-low, high)
        if turned.any():
            signed = np.where(direction != 0, np.abs(signed) * direction, signed)
            report.current_sign = "unsigned"
            source = repr(report.columns["mode"]) if "mode" in report.columns else "the charge counters"
            text = "The current has no sign of its own; its direction comes from {source}."
            report.note("unsigned_current", text, source=source)
    elif one_signed and not given and _charges_and_discharges(log["time"], np.abs(current), voltage):
        raise refusal(
            "unsigned_current",
            "The current is unsigned: it never changes sign, yet the voltage shows charge and discharge. "
            "Name the column that gives the direction with {mode}, or pass {sign} to sign each step by the "
            "way its voltage moves.",
            mode=columns_option("mode"),
            sign=Setting("current_sign", "from_voltage"),
        )
    follows = _voltage_follows(log, signed)
    if follows is None and not given and direction is None:
        text = (
            "The voltage's first steps and its later drift show opposite signs of the current. Say what a "
            "positive current does with {charge} or {discharge}."
        )
        raise refusal("sign_conflict", text, **_SIGNS)
    follows = follows or 0
    if follows < 0 and (given or report.current_sign == "unsigned" or (one_signed and direction is not None)):
        text = "The voltage falls when this current charges the cell. Check {option}."
        report.warn("sign_contradicted", text, option=Setting("current_sign"))
    elif follows < 0:
        signed, report.current_sign = 0.0 - signed, "discharge_positive"
        report.warn(
            "sign_reversed",
            "The voltage falls when the current is positive, so the sign was reversed: charge is positive. "
            "Confirm with {discharge}, or keep it with {charge}.",
            **_SIGNS,
        )
    elif follows == 0 and not given and direction is None and is_of_a_load and one_signed and high > -low:
        signed, report.current_sign = 0.0 - signed, "discharge_positive"
        text = (
            "The voltage does not show which way the current flows. The other columns are those of a load, "
            "so positive was taken as discharge. Settle it with {charge} or {discharge}."
        )
        report.warn("sign_not_shown", text, **_SIGNS)
    elif follows == 0 and not given and direction is None:
        report.warn(
            "sign_not_shown",
            "The voltage does not show which way the current flows, so positive was taken as charge. "
            "Settle it with {charge} or {discharge}.",
            **_SIGNS,
        )
    return signed
