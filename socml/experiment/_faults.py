"""What goes wrong in service. Each fault turns one clean run into the faulty versions that are scored."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd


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
