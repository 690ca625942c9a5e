"""A simulated battery's years in service: two drives a day, a partial charge, and a full one each week.

Nothing here calls socml, so the estimators' tests can use it as an independent reference.
"""

from typing import NamedTuple

import numba
import numpy as np
import pandas as pd

from pipelines._simulated import drive, ocv_v

SOC = np.linspace(0, 1, 401)
DAY_S, STEP_S = 86_400, 60


class Chemistry(NamedTuple):
    """One cell. Resistances are in volts per C-rate of the new cell."""

    ocv_v: np.ndarray
    max_v: float
    hysteresis_v: float
    series_v: float = 0.07
    pair_v: float = 0.04
    pair_s: float = 150.0


_LFP_V = 3.25 + 0.06 * SOC + 0.015 * np.tanh((SOC - 0.68) / 0.04) - 0.5 * np.exp(-15 * SOC)
CHEMISTRIES = {
    "nmc": Chemistry(ocv_v(SOC), 4.2, 0.002),
    "lfp": Chemistry(_LFP_V + 0.265 * np.exp(120 * (SOC - 1)), 3.6, 0.015),
}
_CHARGING_HOUR, _CHARGE_C_RATE, _END_C_RATE, _DAILY_SOC, _LOWEST_SOC = 20, 0.4, 0.02, 0.8, 0.02


@numba.njit
def _live(cell, demand, target_soc, health):
    """The C-rate, voltage and SOC at each step. Where `target_soc` is positive, a charger is plugged in."""
    found, soc, pair, hysteresis, charged = np.empty((len(demand), 3)), _DAILY_SOC, 0.0, 0.0, False
    kept, hours = np.exp(-STEP_S / cell.pair_s), STEP_S / 3600
    for k in range(len(demand)):
        growth = 1 + 1.2 * (1 - health[k])
        resistance_v = growth * (cell.series_v + cell.pair_v * (1 - kept))
        resting_v = cell.hysteresis_v * hysteresis + growth * cell.pair_v * kept * pair
        rate, charged = demand[k] if soc > _LOWEST_SOC else 0.0, charged and target_soc[k] > 0
        if target_soc[k] > 0 and not charged:
            rate = _CHARGE_C_RATE
            while (
                np.interp(soc + rate * hours / health[k], SOC, cell.ocv_v) + resting_v + resistance_v * rate
                > cell.max_v
                and rate > _END_C_RATE / 2
            ):
                rate *= 0.99
            charged = rate < _END_C_RATE or soc >= target_soc[k]
        soc += rate * hours / health[k]
        pair = kept * pair + (1 - kept) * rate
        hysteresis += (np.sign(rate) - hysteresis) * -np.expm1(-30 * abs(rate) * hours)
        volts = np.interp(soc, SOC, cell.ocv_v) + cell.hysteresis_v * hysteresis
        found[k] = rate, volts + growth * (cell.series_v * rate + cell.pair_v * pair), soc
    return found


def simulate_life(
    chemistry: str, n_days: int, last_health: float = 1.0, depth: float = 0.4, seed: int = 0
) -> pd.DataFrame:
    """A cell of 1 Ah, with its true `soc` and `soh`. A day's drives draw about `depth` Ah."""
    random, per_day, per_hour = np.random.default_rng(seed), DAY_S // STEP_S, 3600 // STEP_S
    trip = drive("UDDS", 3600, depth / 2).reshape(-1, STEP_S).mean(axis=1)
    demand, target_soc = np.zeros((2, n_days, per_day))
    for hour in 7, 17:
        demand[:, hour * per_hour : (hour + 1) * per_hour] = np.outer(random.uniform(0.6, 1.4, n_days), trip)
    target_soc[:, _CHARGING_HOUR * per_hour :] = np.where(np.arange(n_days) % 7, _DAILY_SOC, 1.0)[:, None]
    health = np.linspace(1, last_health, demand.size)
    rate, volts, soc = _live(CHEMISTRIES[chemistry], demand.ravel(), target_soc.ravel(), health).T
    signals = {"current": rate, "voltage": random.normal(volts, 0.001), "temperature": 25.0}
    return pd.DataFrame(
        {"time": STEP_S * np.arange(len(soc), dtype=float), **signals, "soc": soc, "soh": health}
    )


def first_weeks(chemistry: str) -> pd.DataFrame:
    """A training log of the new cell, driven harder so that it covers nearly all of SOC."""
    return simulate_life(chemistry, 15, depth=0.7, seed=1)
