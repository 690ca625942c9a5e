"""The kinetic battery model (KiBaM): part of a cell's charge is out of reach until it has diffused.

A share c of the charge is available at once, and the rest follows at a rate k'. The voltage answers to the
available charge, so a high current empties a cell early (rate capacity) and a rest refills it (recovery).
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from socml._data.clock import Rows, flow
from socml._data.contract import Log
from socml._utils.jit import Floats, helper, jit
from socml.cell.identification._least_squares import Problem, residuals

# The two RC pairs' time constants and 1/k', in s. The ranges are apart so that none can stand for another.
_RANGES_S = np.array([(2.0, 50.0), (60.0, 300.0), (400.0, 4000.0)])
# The SOC that a steady 1C discharge holds back.
_MOST_HELD_BACK = 0.15
_SAMPLES = 4000
# Under a steady load, held-back charge looks just like a shifted OCV curve. This cost breaks the tie.
_COST_MV = 1.0


@helper
def hold_back(unavailable: float, c: float, k_per_s: float, rate: float, step_s: float) -> float:
    """Kim's Eq. 2, as a share of the capacity. The rate is positive when charging."""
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


def fit_kibam(problem: Problem, c: float | None, k_per_s: float | None) -> tuple[float, float, Floats]:
    """Return c, k' and two RC time constants that explain the voltage best. Given values are kept."""

    def values_of(unit: Floats) -> tuple[float, float, Floats]:
        *taus_s, diffusion_s = _RANGES_S[:, 0] * (_RANGES_S[:, 1] / _RANGES_S[:, 0]) ** unit[:3]
        found_k = k_per_s or 1 / diffusion_s
        return (
            float(c or 1 / (1 + 3600 * found_k * _MOST_HELD_BACK * unit[3])),
            float(found_k),
            np.array(taus_s),
        )

    def misfit_mv(shifted: Floats) -> Floats:
        found_c, found_k, taus_s = values_of(shifted - 1)
        trial = replace(
            problem, soc=available_soc(problem.log, problem.soc, problem.capacity_ah, found_c, found_k)
        )
        blank = trial.blank(taus_s)
        samples, _ = trial.samples(blank, most=_SAMPLES)
        errors_mv = 1e3 * residuals(trial.solve(blank, samples), samples)
        return np.r_[errors_mv, _COST_MV * np.sqrt(len(errors_mv)) * (shifted[3] - 1)]

    # The box is shifted to 1..2 because scipy's difference steps are relative to the value.
    found = least_squares(
        misfit_mv, [1.5, 1.5, 1.5, 1.1], bounds=(1, 2), diff_step=1e-2, ftol=2e-3, max_nfev=8
    )
    return values_of(found.x - 1)
