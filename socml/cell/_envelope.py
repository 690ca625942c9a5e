"""What a training log says about its cell, and the checks of signs, units and ranges against that."""

import warnings

import numpy as np

from socml._contract import Log, Rows, check_number
from socml._jit import Floats, jit

Envelope = dict[str, float]

_LARGEST_CELL_AH = 1000.0
_FLIP = "Positive current must charge the cell: multiply the current by -1."
_LAST_I, _LAST_V, _COUNT, _II, _VV, _IV = range(6)


def no_steps() -> Floats:
    """Running sums over the steps of current and voltage, before the first sample."""
    return np.array([np.nan, np.nan, 0.0, 0.0, 0.0, 0.0])


@jit
def add_steps(sums: Floats, current: Floats, voltage: Floats) -> None:
    for k in range(len(current)):
        di, dv = current[k] - sums[_LAST_I], voltage[k] - sums[_LAST_V]
        sums[_LAST_I], sums[_LAST_V] = current[k], voltage[k]
        if di != 0 and not np.isnan(dv):
            sums[_COUNT] += 1
            sums[_II] += di * di
            sums[_VV] += dv * dv
            sums[_IV] += di * dv


def _steps_of(rows: Rows) -> Floats:
    sums = no_steps()
    add_steps(sums, rows.current, rows.voltage)
    return sums


def step_resistance_ohm(log: Log) -> float:
    """The least-squares ratio of voltage steps to current steps."""
    sums = sum((_steps_of(log.rows.take(run))[_COUNT:] for run in log.runs()), np.zeros(4))
    return float(sums[_IV - _COUNT] / sums[_II - _COUNT]) if sums[0] else 0.0


def check_steps(sums: Floats, envelope: Envelope | None = None) -> None:
    """Voltage steps follow current steps, by about the resistance seen in training."""
    if sums[_COUNT] < 30 or sums[_VV] == 0:
        return
    correlation = sums[_IV] / np.sqrt(sums[_II] * sums[_VV])
    if correlation < -0.7 and sums[_VV] / sums[_COUNT] > 1e-3**2:
        raise ValueError(f"The current's sign contradicts the voltage, which falls as current rises. {_FLIP}")
    if envelope and correlation > 0.7 and envelope["resistance_ohm"] > 0:
        ratio = sums[_IV] / sums[_II] / envelope["resistance_ohm"]
        if not 0.01 < ratio < 100:
            raise ValueError(
                f"The current's unit contradicts the voltage: the resistance is {ratio:.2g} times that in "
                "training. Give the current in A (not mA) and the voltage in V, for the same kind of cell."
            )


def _capacity_ah(log: Log, soc: Floats) -> float:
    """Charge per unit of SOC, as a median over stretches so that a gap in the log does not bend it."""
    charge_ah = np.cumsum(log.rows.current * log.rows.step_s) / 3600
    marks = [np.linspace(run.start, run.stop - 1, 9).astype(int) for run in log.runs()]
    moved, gained = np.diff(charge_ah[marks]).ravel(), np.diff(soc[marks]).ravel()
    useful = np.abs(gained) > 1e-9
    if not useful.any() or not moved[useful].any():
        return np.nan
    ratio, weight = moved[useful] / gained[useful], np.abs(gained[useful])
    median = np.quantile(ratio, 0.5, weights=weight, method="inverted_cdf")
    usual = np.abs(ratio - median) <= 0.05 * abs(median)
    return float(np.average(ratio[usual], weights=weight[usual])) or np.nan


def learn_envelope(log: Log, soc: Floats, capacity_ah: float | None = None) -> Envelope:
    """Check a labelled log against physics, and sum up its cell."""
    check_number("capacity_ah", capacity_ah, 0, above=True)
    _, current, voltage, temperature = log.rows
    if np.isnan(voltage).all():
        raise ValueError("No row has a time, a current and a voltage together. Check how the log was read.")
    if np.nanmedian(voltage) > 1000:
        raise ValueError("The voltage is above 1000, so its unit looks like mV. Divide it by 1000.")
    if not -100 < np.median(temperature) < 150:
        raise ValueError(f"The temperature is about {np.median(temperature):.0f}. Give it in °C, not K.")
    for run in log.runs():
        check_steps(_steps_of(log.rows.take(run)))
    seen_ah = _capacity_ah(log, soc)
    if seen_ah < 0:
        raise ValueError(
            f"The current's sign contradicts y, which falls while current is positive. {_FLIP} "
            "If y is the depth of discharge, pass 1 - y."
        )
    if capacity_ah is None and np.isnan(seen_ah):
        raise ValueError(
            f"y or the charge does not change over these {len(soc)} sample(s), so they do not show the "
            "capacity. Fit on a log in which the cell is charged or discharged."
        )
    if capacity_ah is None and seen_ah > _LARGEST_CELL_AH:
        raise ValueError(
            f"Current and y imply a capacity of {seen_ah:.0f} Ah, so a unit looks wrong. Give the current "
            "in A (not mA) and the time in s. If the cell is that large, pass capacity_ah."
        )
    if capacity_ah is not None and abs(np.log(seen_ah / capacity_ah)) > np.log(3):
        raise ValueError(
            f"Current and y imply a capacity of {seen_ah:.4g} Ah, but capacity_ah is {capacity_ah:g}. "
            "Check the units: current in A (not mA), time in s, capacity in Ah."
        )
    return {
        "capacity_ah": float(capacity_ah or seen_ah),
        "resistance_ohm": step_resistance_ohm(log),
        "peak_current_a": float(np.abs(current).max()),
        "lowest_v": float(np.nanmin(voltage)),
        "highest_v": float(np.nanmax(voltage)),
        "coldest_c": float(temperature.min()) if log.has_temperature else -np.inf,
        "hottest_c": float(temperature.max()) if log.has_temperature else np.inf,
        "usual_c": float(np.median(temperature)),
    }


def _check_trend(rows: Rows, envelope: Envelope) -> None:
    """Under steady current there are no steps, but voltage still rises with charge."""
    stride = len(rows.current) // 2000 + 1
    gained = (np.cumsum(rows.current * rows.step_s) / 3600 / envelope["capacity_ah"])[::stride]
    voltage = rows.voltage[::stride]
    gained, voltage = gained[~np.isnan(voltage)], voltage[~np.isnan(voltage)]
    moved = len(voltage) > 30 and np.ptp(gained) > 0.2 and np.ptp(voltage) > 0.1
    if moved and np.abs(rows.current).mean() > envelope["capacity_ah"] / 25:
        falling = np.corrcoef(gained, voltage)[0, 1] < -0.9
        if falling and _steps_of(rows)[_IV] <= 0:
            raise ValueError(f"The current's sign contradicts the voltage, which falls with charge. {_FLIP}")


def range_warnings(
    envelope: Envelope, peak_a: float, volts: tuple[float, float], celsius: tuple[float, float] | None
) -> dict[str, str]:
    """Raise for values that can only be in another unit; describe those that are merely unfamiliar."""
    if peak_a > 50 * max(envelope["peak_current_a"], envelope["capacity_ah"]):
        raise ValueError(
            f"The current reaches {peak_a:.4g} for a cell of {envelope['capacity_ah']:.3g} Ah, so its unit "
            "looks like mA. Give it in A."
        )
    if volts[0] > 100 * envelope["highest_v"]:
        raise ValueError(f"The voltage is {volts[0]:.4g}, so its unit looks like mV. Give it in V.")
    if celsius and celsius[0] > 200:
        raise ValueError(f"The temperature is {celsius[0]:.0f}, so its unit looks like K. Give it in °C.")
    found = {}
    for name, seen, low, high, margin, unit in (
        ("voltage", volts, envelope["lowest_v"], envelope["highest_v"], 0.1, "V"),
        ("temperature", celsius, envelope["coldest_c"], envelope["hottest_c"], 5.0, "°C"),
    ):
        if seen and (seen[0] < low - margin or seen[1] > high + margin):
            found[name] = (
                f"The {name} ({seen[0]:.3g} to {seen[1]:.3g} {unit}) goes outside the fitted range "
                f"({low:.3g} to {high:.3g} {unit}), where estimates are less sure. Fit on logs that cover it."
            )
    if celsius is None and 10 < envelope["hottest_c"] - envelope["coldest_c"] < np.inf:
        found["no temperature"] = (
            f"There is no temperature, so {envelope['usual_c']:.0f} °C is assumed for a model fitted from "
            f"{envelope['coldest_c']:.0f} to {envelope['hottest_c']:.0f} °C. Add a temperature column."
        )
    return found


def check_against(envelope: Envelope, log: Log) -> None:
    """Check a log that is to be estimated."""
    _, current, voltage, temperature = log.rows
    found = range_warnings(
        envelope,
        max(current.max(), -current.min()),
        (np.fmin.reduce(voltage), np.fmax.reduce(voltage)),
        (temperature.min(), temperature.max()) if log.has_temperature else None,
    )
    if len(voltage) >= 10 and np.fmin.reduce(voltage) > 1.5 * envelope["highest_v"]:
        raise ValueError(
            f"The voltage stays above {np.nanmin(voltage):.3g} V, for a cell fitted up to "
            f"{envelope['highest_v']:.3g} V. For a pack, give each cell's voltage as voltage_1 ... voltage_m."
        )
    for run in log.runs():
        rows = log.rows.take(run)
        check_steps(_steps_of(rows), envelope)
        _check_trend(rows, envelope)
    for message in found.values():
        warnings.warn(message, stacklevel=4)
