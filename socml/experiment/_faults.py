"""What goes wrong in service. Each fault turns one clean run into the faulty versions that are scored."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from socml import metrics
from socml._jit import Floats


class Fault(NamedTuple):
    description: str
    versions: Callable[[pd.DataFrame, float], list[pd.DataFrame]]


def _join_late(run: pd.DataFrame, capacity_ah: float) -> list[pd.DataFrame]:
    return [run.iloc[len(run) * tenths // 10 :] for tenths in (3, 6)]


def _shifted(run: pd.DataFrame, column: str, offset: float) -> list[pd.DataFrame]:
    return [run.assign(**{column: run[column] + sign * offset}) for sign in (1, -1)]


def _add_noise(run: pd.DataFrame, capacity_ah: float) -> list[pd.DataFrame]:
    rng = np.random.default_rng(0)
    amperes, volts = rng.normal(run["current"], 0.01 * capacity_ah), rng.normal(run["voltage"], 0.005)
    return [run.assign(current=amperes, voltage=volts)]


FAULTS = {
    "late_start": Fault("the estimator is switched on 30% or 60% of the way through the run", _join_late),
    "current_offset": Fault(
        "the current sensor reads C/50 too high or too low",
        lambda run, capacity_ah: _shifted(run, "current", 0.02 * capacity_ah),
    ),
    "voltage_offset": Fault(
        "the voltage sensor reads 5 mV too high or too low", lambda run, _: _shifted(run, "voltage", 0.005)
    ),
    "noise": Fault("white noise of C/100 on the current and 5 mV on the voltage", _add_noise),
    "capacity_loss": Fault(
        "the clock is shortened by 10%, so that the same swing of SOC takes 90% of the charge",
        lambda run, _: [run.assign(time=0.9 * run["time"])],
    ),
}


def score_faults(model: Any, run: pd.DataFrame, soc: Floats, capacity_ah: float) -> dict[str, float]:
    """One run's RMSE under each fault, and the mean of those and the clean RMSE."""
    run = run.reset_index(drop=True)

    def rmse(versions: list[pd.DataFrame]) -> float:
        return float(np.mean([metrics.rmse(soc[rows.index], model.predict(rows)) for rows in versions]))

    with warnings.catch_warnings(action="ignore"):  # a fault may well leave the fitted range
        found = {f"rmse_{name}": rmse(fault.versions(run, capacity_ah)) for name, fault in FAULTS.items()}
        return {**found, "rmse_all_conditions": float(np.mean([rmse([run]), *found.values()]))}
