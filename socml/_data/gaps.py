"""The one rule that tells a gap, when the logger was off, from a long step of a slow logger.

A gap holds no known charge. The rule looks only backwards, so a file, a stream and firmware agree.
"""

import numpy as np
from numpy.typing import NDArray

from socml._utils.jit import Floats, helper, jit

SHORTEST_GAP_S = 120.0
LONGEST_STEP_S = 7200.0
# The sampling period is the longest of the logger's recent steps: a maximum that decays with each row.
PERIOD_DECAY_PER_ROW = 0.8
# A step longer than this many sampling periods is a gap.
GAP_PERIODS = 5.0
# A cycler may log less often under a constant current. If the current has changed by less than this
# fraction, a step of up to this length is not a gap.
STEADY_FRACTION = 0.01
LONGEST_STEADY_STEP_S = 900.0


@helper
def classify_step(period_s: float, step_s: float, last_current: float, current: float) -> tuple[bool, float]:
    """Whether a step is a gap, and the sampling period after it, which is 0 before a run's first step."""
    limit_s = max(GAP_PERIODS * period_s, SHORTEST_GAP_S)
    limit_s = min(limit_s, LONGEST_STEP_S) if period_s > 0 else LONGEST_STEP_S
    steady = abs(current - last_current) < STEADY_FRACTION * abs(current) and step_s <= LONGEST_STEADY_STEP_S
    if step_s <= limit_s or steady:
        return False, max(step_s, PERIOD_DECAY_PER_ROW * period_s) if step_s > 0 else period_s
    # A gap lengthens the period too, so that the steps of a logger that stays slow soon stop being gaps.
    return True, limit_s if period_s > 0 else 0.0


@jit
def _mark_gaps(step_s: Floats, current: Floats, gap: NDArray[np.bool_]) -> None:
    period_s = 0.0
    for k in range(1, len(gap)):
        gap[k], period_s = classify_step(period_s, step_s[k], current[k - 1], current[k])


def find_gaps(time: Floats, current: Floats) -> NDArray[np.bool_]:
    """For each row of one run, whether the step that ends at it is a gap."""
    step_s, gap = np.diff(time, prepend=time[:1]).astype(float), np.zeros(len(time), bool)
    if (step_s > SHORTEST_GAP_S).any():
        _mark_gaps(np.nan_to_num(step_s), np.array(current, dtype=float), gap)
    return gap
