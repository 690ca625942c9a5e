"""How `SOCEstimator` finds a full charge: a known top voltage that is held until the current is low."""

import numpy as np
from scipy.ndimage import find_objects, label

from socml._data.contract import Log

MIN_CHARGING_C_RATE = 0.005
# A CV phase stays within this margin of the charger's voltage, lasts this long, and ends below this C-rate.
CV_MARGIN_V, MIN_CV_PHASE_S, MAX_TAPER_C_RATE = 0.02, 120.0, 0.2


def segments(mask: np.ndarray, log: Log) -> list[slice]:
    """Each sequence of rows in which `mask` is True. None crosses a gap or the start of a run."""
    mask = mask & (log.rows.gap_s == 0)
    mask[log.edges[:-1]] = False
    return [found for (found,) in find_objects(label(mask)[0])]


def finished_charges(log: Log, capacity_ah: float, full_v: float) -> list[slice]:
    """The rows of each CV phase at `full_v` that ended in a full charge."""
    rate = log.rows.current / capacity_ah
    at_top = (rate > MIN_CHARGING_C_RATE) & (log.rows.voltage > full_v - CV_MARGIN_V)
    return [
        phase
        for phase in segments(at_top, log)
        if log.rows.step_s[phase].sum() >= MIN_CV_PHASE_S and rate[phase.stop - 1] < MAX_TAPER_C_RATE
    ]
