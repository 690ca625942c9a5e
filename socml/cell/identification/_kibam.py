"""Identifying the two parameters of the kinetic battery model."""

from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from socml._utils.jit import Floats
from socml.cell._kibam import available_soc
from socml.cell.identification._least_squares import Problem, residuals

# The two RC pairs' time constants and 1/k', in s. The ranges are apart so that none can stand for another.
_RANGES_S = np.array([(2.0, 50.0), (60.0, 300.0), (400.0, 4000.0)])
# The SOC that a steady 1C discharge holds back.
_MAX_HELD_BACK = 0.15
_SAMPLES = 4000
# Under a steady load, held-back charge looks just like a shifted OCV curve. This cost breaks the tie.
_COST_MV = 1.0


def fit_kibam(problem: Problem, c: float | None, k_per_s: float | None) -> tuple[float, float, Floats]:
    """Return c, k' and two RC time constants that explain the voltage best. Given values are kept."""

    def values_of(unit: Floats) -> tuple[float, float, Floats]:
        *taus_s, diffusion_s = _RANGES_S[:, 0] * (_RANGES_S[:, 1] / _RANGES_S[:, 0]) ** unit[:3]
        found_k = k_per_s or 1 / diffusion_s
        return (
            float(c or 1 / (1 + 3600 * found_k * _MAX_HELD_BACK * unit[3])),
            float(found_k),
            np.array(taus_s),
        )

    def cost_mv(shifted: Floats) -> Floats:
        found_c, found_k, taus_s = values_of(shifted - 1)
        trial = replace(
            problem, soc=available_soc(problem.log, problem.soc, problem.capacity_ah, found_c, found_k)
        )
        blank = trial.blank(taus_s)
        samples, _ = trial.samples(blank, max_samples=_SAMPLES)
        errors_mv = 1e3 * residuals(trial.solve(blank, samples), samples)
        return np.r_[errors_mv, _COST_MV * np.sqrt(len(errors_mv)) * (shifted[3] - 1)]

    # The box is shifted to 1..2 because scipy's difference steps are relative to the value.
    found = least_squares(cost_mv, [1.5, 1.5, 1.5, 1.1], bounds=(1, 2), diff_step=1e-2, ftol=2e-3, max_nfev=8)
    return values_of(found.x - 1)
