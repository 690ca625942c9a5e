"""Learning the anchors from a labelled log: the voltage, current and SOC at full and at the cut-off."""

import numpy as np
from scipy.ndimage import find_objects, label

from socml._utils.jit import Floats
from socml.cell.identification import Problem

_NEARLY_FULL, _NEARLY_EMPTY = 0.9, 0.15
_MIN_FULL_SD, _MIN_EMPTY_SD = 0.003, 0.005
_MAX_FULL_SD = 0.02
# A charger holds at least this fraction of the highest voltage in the log.
_NEAR_TOP_FRACTION = 0.97
# The time constant of a taper is measured below the first C-rate, over a fall of at least the second.
_LATE_TAPER_C_RATE, _MIN_FALL = 0.2, 0.03
# A cut-off is recognised when the same voltage occurs repeatedly at the same SOC.
_MIN_CUT_OFFS, _SAME_CUT_OFF_V = 3, 0.15


def _learn_full(problem: Problem) -> dict[str, float]:
    rows, soc = problem.log.rows, problem.soc
    rate = rows.current / problem.capacity_ah
    min_full_v = _NEAR_TOP_FRACTION * np.nanquantile(rows.voltage, 0.999)
    holds = [
        held
        for held in problem.log.full_charges(problem.capacity_ah, min_full_v)
        if soc[held.stop - 1] > _NEARLY_FULL
    ]
    if not holds:
        return {}
    ends = np.array([held.stop - 1 for held in holds])
    full_v = np.quantile(rows.voltage[ends], 0.25)
    # The charge of an exponential taper is its time constant times the fall in its current.
    starts = np.array([held.start + np.argmax(rate[held] < _LATE_TAPER_C_RATE) for held in holds])
    fall = np.sum(rate[starts] - rate[ends])
    taper_h = np.clip(np.sum(soc[ends] - soc[starts]) / max(fall, _MIN_FALL), 0, 1)
    full_rate = np.median(rate[ends])
    full_soc = soc[ends] + taper_h * (rate[ends] - full_rate)
    spread = np.hypot(np.std(full_soc), _MIN_FULL_SD)
    if spread > _MAX_FULL_SD:
        return {}
    return {
        "full_v": full_v,
        "full_rate": full_rate,
        "taper_h": taper_h,
        "full_soc": np.median(full_soc),
        "full_sd": spread,
    }


def _learn_empty(problem: Problem, slow_rate: Floats) -> dict[str, float]:
    rows, soc = problem.log.rows, problem.soc
    low = (soc < _NEARLY_EMPTY) & (slow_rate < 0) & ~np.isnan(rows.voltage)
    parts = find_objects(label(low & ~problem.log.breaks())[0])
    ends = np.array([part.start + np.argmin(rows.voltage[part]) for (part,) in parts], int)
    rate = rows.current[ends] / problem.capacity_ah
    # Only a steady load ends at a repeatable SOC. A drive cycle ends at whichever peak comes first.
    ends = ends[np.abs(rate - slow_rate[ends]) < 0.2 * np.abs(rate)]
    if len(ends) >= _MIN_CUT_OFFS:
        ends = ends[np.abs(rows.voltage[ends] - np.median(rows.voltage[ends])) < _SAME_CUT_OFF_V]
    if len(ends) < _MIN_CUT_OFFS:
        return {}
    return {
        "empty_v": rows.voltage[ends].max(),
        "empty_rate": np.median(slow_rate[ends]),
        "empty_soc": np.median(soc[ends]),
        "empty_sd": np.hypot(2 * np.std(soc[ends]), _MIN_EMPTY_SD),
    }


def learn_anchors(problem: Problem, slow_rate: Floats) -> dict[str, float]:
    """The fields of `Cell` for whichever anchors the log shows. `slow_rate` is the current over 200 s."""
    return _learn_full(problem) | _learn_empty(problem, slow_rate)
