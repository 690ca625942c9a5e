"""The one rule that tells a gap, when the logger was off, from a long step of a slow logger.

A gap holds no known charge. The rule looks only backwards, so a file, a stream and firmware agree.
"""

import numpy as np
from numpy.typing import NDArray

from socml._utils.jit import Floats, helper, jit

SHORTEST_GAP_S = 120.0
LONGEST_STEP_S = 7200.0
# The pace is the longest of the logger's recent steps. A step of this many paces is a gap.
GAP_PACES = 5.0
PACE_KEPT_PER_ROW = 0.8
# A cycler may slow down once its current is constant. So a load that has not changed bridges this long.
LONGEST_STEADY_STEP_S = 900.0
STEADY_SHARE = 0.01


@helper
def judge_step(pace_s: float, step_s: float, last_current: float, current: float) -> tuple[bool, float]:
    """Whether a step is a gap, and the pace after it. The pace is 0 until a run has taken a step."""
    limit_s = min(max(GAP_PACES * pace_s, SHORTEST_GAP_S), LONGEST_STEP_S) if pace_s > 0 else LONGEST_STEP_S
    steady = abs(current - last_current) < STEADY_SHARE * abs(current) and step_s <= LONGEST_STEADY_STEP_S
    if step_s <= limit_s or steady:
        return False, max(step_s, PACE_KEPT_PER_ROW * pace_s) if step_s > 0 else pace_s
    # A gap raises the pace too, so that a logger that has slowed for good is soon believed.
    return True, limit_s if pace_s > 0 else 0.0


@jit
def _judge_steps(step_s: Floats, current: Floats, gap: NDArray[np.bool_]) -> None:
    pace_s = 0.0
    for k in range(1, len(gap)):
        gap[k], pace_s = judge_step(pace_s, step_s[k], current[k - 1], current[k])


def find_gaps(time: Floats, current: Floats) -> NDArray[np.bool_]:
    """For each row of one run, whether the step that ends at it is a gap."""
    step_s, gap = np.diff(time, prepend=time[:1]).astype(float), np.zeros(len(time), bool)
    if (step_s > SHORTEST_GAP_S).any():
        _judge_steps(np.nan_to_num(step_s), np.array(current, dtype=float), gap)
    return gap
