"""The kinetic battery model (KiBaM): part of a cell's charge is unavailable until it has diffused.

A fraction c of the charge is available at once, and the rest follows at a rate k'. The voltage depends on the
available charge, so a high current empties a cell early (the rate-capacity effect) and a rest refills it (the
recovery effect).
"""

import numpy as np

from socml._data.clock import Rows, flow
from socml._data.contract import Log
from socml._utils.jit import Floats, helper, jit


@helper
def hold_back(unavailable: float, c: float, k_per_s: float, rate: float, step_s: float) -> float:
    """The unavailable charge by Kim's Eq. 2, as a fraction of the capacity. A positive rate charges."""
    steady = -(1 - c) / (c * k_per_s) * rate / 3600
    return steady + (unavailable - steady) * np.exp(-k_per_s * step_s)


@jit
def _trace(c: float, k_per_s: float, rows: Rows, capacity_ah: float, out: Floats) -> None:
    unavailable = 0.0
    for k in range(len(out)):
        out[k] = unavailable = hold_back(
            unavailable, c, k_per_s, *flow(rows, k, rows.current[k] / capacity_ah)
        )


def available_soc(log: Log, soc: Floats, capacity_ah: float, c: float, k_per_s: float) -> Floats:
    """The available charge at each row of a log whose SOC is known. Each run starts at rest."""
    unavailable = np.empty(len(soc))
    for run in log.runs():
        _trace(c, k_per_s, log.rows.take(run), capacity_ah, unavailable[run])
    return soc - unavailable
