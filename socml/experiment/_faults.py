"""What goes wrong in service. Each fault turns one clean run into the faulty versions that are scored."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from socml import metrics
from socml._utils.jit import Floats

_NOMINAL_CELL_V = 3.7


class Fault(NamedTuple):
    description: str
    versions: Callable[[pd.DataFrame, float], list[pd.DataFrame]]


def _join_late(run: pd.DataFrame, capacity_ah: float) -> list[pd.DataFrame]:
    return [run.iloc[len(run) * tenths // 10 :] for tenths in (3, 6)]


def _drop_out(run: pd.DataFrame, capacity_ah: float) -> list[pd.DataFrame]:
    return [pd.concat([run.iloc[: len(run) * 4 // 10], run.iloc[len(run) // 2 :]])]


def _cells_in_series(run: pd.DataFrame) -> int:
    """Roughly, which is enough to size a fault."""
    return max(1, round(np.nan_to_num(run["voltage"].median()) / _NOMINAL_CELL_V))


def _shifted(run: pd.DataFrame, column: str, offset: float) -> list[pd.DataFrame]:
    return [run.assign(**{column: run[column] + sign * offset}) for sign in (1, -1)]


def _add_noise(run: pd.DataFrame, capacity_ah: float) -> list[pd.DataFrame]:
    rng = np.random.default_rng(0)
    amperes = rng.normal(run["current"], 0.01 * capacity_ah)
    volts = rng.normal(run["voltage"], 0.005 * _cells_in_series(run))
    return [run.assign(current=amperes, voltage=volts)]


FAULTS = {
    "late_start": Fault("the estimator is switched on 30% or 60% of the way through the run", _join_late),
    "dropout": Fault("the rows from 40% to 50% of the run are lost, while the load goes on", _drop_out),
    "current_offset": Fault(
        "the current sensor reads C/50 too high or too low",
        lambda run, capacity_ah: _shifted(run, "current", 0.02 * capacity_ah),
    ),
    "current_gain": Fault(
        "the current sensor reads 3% too much or too little",
        lambda run, _: [run.assign(current=gain * run["current"]) for gain in (1.03, 0.97)],
    ),
    "voltage_offset": Fault(
        "the voltage sensor reads 5 mV too high or too low for each cell in series",
        lambda run, _: _shifted(run, "voltage", 0.005 * _cells_in_series(run)),
    ),
    "noise": Fault("white noise of C/100 on the current and 5 mV for each cell on the voltage", _add_noise),
    "capacity_loss": Fault(
        "the clock is shortened by 10%, so that the same swing of SOC takes 90% of the charge",
        lambda run, _: [run.assign(time=0.9 * run["time"])],
    ),
}


# The metric that holds each condition's RMSE, by the condition's name in words.
CONDITIONS = {"clean": "rmse"} | {name.replace("_", " "): f"rmse_{name}" for name in FAULTS}


def score_faults(
    model: Any, run: pd.DataFrame, soc: Floats, capacity_ah: float, clean_rmse: float
) -> dict[str, float]:
    """One run's RMSE under each fault, and the mean of those and the clean RMSE."""
    run = run.reset_index(drop=True)

    def rmse(versions: list[pd.DataFrame]) -> float:
        return float(np.mean([metrics.rmse(soc[rows.index], model.predict(rows)) for rows in versions]))

    with warnings.catch_warnings(action="ignore"):  # a fault may well leave the fitted range
        found = {f"rmse_{name}": rmse(fault.versions(run, capacity_ah)) for name, fault in FAULTS.items()}
    return {**found, "rmse_all_conditions": float(np.mean([clean_rmse, *found.values()]))}
