"""A fuzzy blend of EKF and ampere-hour increments, after Lai et al. (2018)."""

import numpy as np

from socml._data.clock import Rows
from socml._utils.jit import Floats, helper, jit
from socml.cell import Tables
from socml.estimators._base import State
from socml.estimators.filters._kalman import CircuitFilter
from socml.estimators.filters._kalman_steps import SOC, Tuning

# The paper's Table 4. Rows: the ratio is falling, steady or rising. Columns: the ratio, very small to very
# large. Entries: the EKF's weight, from 0 (very small) to 4 (very large).
_RULES = np.array([[4, 3, 2, 1, 0], [3, 2, 1, 0, 0], [2, 1, 1, 0, 0]])
_N_LEVELS = _RULES.shape[1]
_MAX_RATIO = 3.0
_MAX_TREND_PER_S = 1.0
# Added to both increments, so that the ratio at rest is 1 and not 0/0.
_QUIET_C_RATE = 1e-3
# The elements of the state `last`, and the columns of the output.
_BLEND, _EKF, _RATIO, _WEIGHT = 0, 1, 2, 2


@helper
def ekf_weight(ratio: float, trend_per_s: float, strength: Floats) -> float:
    """Mamdani inference on evenly spaced triangles, with an exact centroid. `strength` is a work array."""
    if not ratio >= 0 or np.isnan(trend_per_s):  # Neither would pick a rule that exists.
        return 1.0
    size = 4 * min(ratio / _MAX_RATIO, 1.0)
    trend = 1 + min(max(trend_per_s / _MAX_TREND_PER_S, -1.0), 1.0)
    strength[:] = 0.0
    for row in range(min(int(trend), 1), min(int(trend), 1) + 2):
        for column in range(min(int(size), 3), min(int(size), 3) + 2):
            fired = min(1 - abs(trend - row), 1 - abs(size - column))
            strength[_RULES[row, column]] = max(strength[_RULES[row, column]], fired)
    area, moment = 0.0, 0.0
    for j in range(4):
        # Between two peaks the outline is a falling and a rising clipped ramp, minus their overlap.
        a, b = strength[j], strength[j + 1]
        common = min(a, b, 0.5)
        falling, rising, overlap = a - a * a / 2, b - b * b / 2, common * (1 - common)
        area += falling + rising - overlap
        moment += j * (falling + rising - overlap) + rising - overlap / 2 + ((1 - b) ** 3 - (1 - a) ** 3) / 6
    return moment / area / 4


@jit
def _fuse(last: Floats, capacity_ah: float, rows: Rows, out: Floats) -> None:
    """Turn rows of the EKF's SOC into (blend, EKF, weight). `last` holds the last blend, EKF and ratio."""
    strength = np.empty(_N_LEVELS)
    for k in range(len(out)):
        ekf, step_s = out[k, SOC], max(rows.step_s[k], 1e-3)
        if np.isnan(last[_BLEND]):
            out[k, _EKF], out[k, _WEIGHT] = ekf, 1.0
            if not np.isnan(rows.voltage[k]):
                last[_BLEND], last[_EKF] = ekf, ekf
            continue
        counted, filtered = rows.current[k] / capacity_ah * rows.step_s[k] / 3600, ekf - last[_EKF]
        quiet = _QUIET_C_RATE * step_s / 3600
        ratio = min((abs(filtered) + quiet) / (abs(counted) + quiet), _MAX_RATIO)
        weight = ekf_weight(ratio, (ratio - last[_RATIO]) / step_s, strength)
        last[_BLEND] += weight * filtered + (1 - weight) * counted
        last[_EKF], last[_RATIO] = ekf, ratio
        out[k, _BLEND], out[k, _EKF], out[k, _WEIGHT] = last[_BLEND], ekf, weight


class FuzzyFusionSOC(CircuitFilter):
    """Moves SOC by a blend of an EKF's increment and the counted charge.

    Fifteen fuzzy rules give the EKF less weight the more its increment exceeds the counted one. That
    resists a wrong model, but it also keeps most of an error in the initial SOC.

    Its parameters and attributes are those of `ExtendedKalmanSOC`. `estimate` gives `soc`, `ekf_soc`
    and the blend's `ekf_weight`.

    See Also
    --------
    ExtendedKalmanSOC, CoulombCounter : The two estimators that it blends.

    References
    ----------
    X. Lai, D. Qiao, Y. Zheng and L. Zhou, "A Fuzzy State-of-Charge Estimation Algorithm Combining
    Ampere-Hour and an Extended Kalman Filter for Li-Ion Batteries Based on Multi-Model Global
    Identification", 2018.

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
