"""A fuzzy blend of EKF and ampere-hour increments, after Lai et al. (2018)."""

import numpy as np

from socml._data.clock import Rows
from socml._utils.jit import Floats, helper, jit
from socml.cell import Tables
from socml.estimators._base import State
from socml.estimators.filters._kalman import CircuitFilter
from socml.estimators.filters._kalman_steps import Tuning

# The paper's Table 4. Rows: the ratio is falling, steady or rising. Columns: the ratio, very small to very
# large. Entries: the EKF's weight, from 0 (very small) to 4 (very large).
_RULES = np.array([[4, 3, 2, 1, 0], [3, 2, 1, 0, 0], [2, 1, 1, 0, 0]])
_LARGEST_RATIO = 3.0
_LARGEST_TREND_PER_S = 1.0
# Added to both increments, so that the ratio at rest is 1 and not 0/0.
_QUIET_C_RATE = 1e-3


@helper
def ekf_weight(ratio: float, trend_per_s: float, strength: Floats) -> float:
    """Mamdani inference on evenly spaced triangles, with the exact centroid. `strength` is scratch."""
    if not ratio >= 0 or np.isnan(trend_per_s):  # Neither would pick a rule that exists.
        return 1.0
    size = 4 * min(ratio / _LARGEST_RATIO, 1.0)
    trend = 1 + min(max(trend_per_s / _LARGEST_TREND_PER_S, -1.0), 1.0)
    strength[:] = 0.0
    for row in range(min(int(trend), 1), min(int(trend), 1) + 2):
        for column in range(min(int(size), 3), min(int(size), 3) + 2):
            fired = min(1 - abs(trend - row), 1 - abs(size - column))
            strength[_RULES[row, column]] = max(strength[_RULES[row, column]], fired)
    area, moment = 0.0, 0.0
    for j in range(4):
        # Between two peaks the outline is a falling and a rising clipped ramp, less their overlap.
        a, b = strength[j], strength[j + 1]
        shared = min(a, b, 0.5)
        falling, rising, overlap = a - a * a / 2, b - b * b / 2, shared * (1 - shared)
        area += falling + rising - overlap
        moment += j * (falling + rising - overlap) + rising - overlap / 2 + ((1 - b) ** 3 - (1 - a) ** 3) / 6
    return moment / area / 4


@jit
def _fuse(last: Floats, capacity_ah: float, rows: Rows, out: Floats) -> None:
    """Turn rows of the EKF's SOC into (blend, EKF, weight). `last` holds the last blend, EKF and ratio."""
    strength = np.empty(5)
    for k in range(len(out)):
        ekf, step_s = out[k, 0], max(rows.step_s[k], 1e-3)
        if np.isnan(last[0]):
            out[k, 1], out[k, 2] = ekf, 1.0
            if not np.isnan(rows.voltage[k]):
                last[0], last[1] = ekf, ekf
            continue
        counted, filtered = rows.current[k] / capacity_ah * rows.step_s[k] / 3600, ekf - last[1]
        quiet = _QUIET_C_RATE * step_s / 3600
        ratio = min((abs(filtered) + quiet) / (abs(counted) + quiet), _LARGEST_RATIO)
        weight = ekf_weight(ratio, (ratio - last[2]) / step_s, strength)
        last[0] += weight * filtered + (1 - weight) * counted
        last[1], last[2] = ekf, ratio
        out[k, 0], out[k, 1], out[k, 2] = last[0], ekf, weight


class FuzzyFusionSOC(CircuitFilter):
    """Moves SOC by a blend of an EKF's increment and the counted charge.

    Fifteen fuzzy rules give the EKF less weight the more its increment exceeds the counted one. That
    resists a wrong model, but it also keeps most of an error in the starting SOC.

    Its parameters and attributes are those of `ExtendedKalmanSOC`. `estimate` gives `soc`, `ekf_soc`
    and the blend's `ekf_weight`.

    Examples
    --------
    >>> import socml
    >>> cells = socml.datasets.load_sample()
    >>> fusion = socml.FuzzyFusionSOC().fit(cells.data, cells.target)
    >>> bool(fusion.estimate(cells.data)["ekf_weight"].between(0, 1).all())
    True
    """

    _outputs = ("soc", "ekf_soc", "ekf_weight")

    def _start(self) -> State:
        return super()._start() | {"last": np.array([np.nan, np.nan, 1.0])}

    def _filter(self, tables: Tables, tuning: Tuning, state: State, rows: Rows, out: Floats) -> None:
        super()._filter(tables, tuning, state, rows, out)
        _fuse(state["last"], self._cell_ah, rows, out)
