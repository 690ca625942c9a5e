"""The SOC to show to people. It moves only with the current, faster or slower to meet the estimate."""

import numpy as np

from socml._data.full_charge import MAX_END_C_RATE, is_complete
from socml._utils.jit import helper
from socml.estimators.auto.filter._model import Cell
from socml.estimators.auto.filter._state import Track

# The display may jump for this long after a reinitialisation, if it is further than this from the estimate.
_JUMP_WINDOW_S, _MIN_JUMP = 30.0, 0.05
# A difference from the estimate is absorbed over this much SOC, at no more than this multiple of the count.
_ABSORBING_SOC, _MAX_SPEED = 0.01, 4.0
# Below this C-rate the battery is at rest, and the display waits until it differs by this much.
_RESTING_C_RATE, _RESTING_SLACK = 0.01, 0.02
# Within this of the cut-off voltage the display is drawn toward 0, but by no more than this much SOC.
_CUT_OFF_APPROACH_V, _CUT_OFF_MARGIN_V, _MAX_END_CORRECTION = 0.25, 0.02, 0.05


@helper
def _target(track: Track, cell: Cell, soc: float, rate: float, volts: float) -> float:
    """The estimate, drawn toward 1 as a charge tapers and toward 0 as the voltage nears the cut-off."""
    phase = track.anchoring.cv_phase
    if phase.peak_c_rate > 0 and is_complete(phase):
        return soc + (1 - soc) * min(2 * (1 - phase.end_c_rate / MAX_END_C_RATE), 1.0)
    nearness = 1 - (volts - cell.min_v - _CUT_OFF_MARGIN_V) / _CUT_OFF_APPROACH_V
    if rate < 0 and nearness > 0 and soc < 2 * _MAX_END_CORRECTION:
        return max(soc - min(nearness, 1.0) * _MAX_END_CORRECTION, 0.0)
    return soc


@helper
def update_display(track: Track, cell: Cell, soc: float, moved: float, volts: float) -> float:
    """Take the estimate at a row, and the SOC that the row's own current has moved."""
    display, rate = track.display, track.monitor.rate
    if np.isnan(display.soc) or (display.may_jump and abs(soc - display.soc) > _MIN_JUMP):
        display.soc = soc
    elif abs(rate) > _RESTING_C_RATE or abs(soc - display.soc) > _RESTING_SLACK:
        target = _target(track, cell, soc, rate, volts)
        # How far the target lies ahead, in the direction of the current, and how much SOC is left that way.
        ahead, room = np.sign(moved) * (target - display.soc), 1 - target if moved > 0 else target
        speed = min(1 + ahead / min(_ABSORBING_SOC, max(room, 1e-9)), _MAX_SPEED)
        step = min(max(speed * abs(moved), 0.0), max(ahead, 0.0))
        # The last few points go at once when the battery reaches its limit.
        display.soc += np.sign(moved) * (ahead if room == 0 and 0 < ahead < _MAX_END_CORRECTION else step)
    display.may_jump &= track.monitor.age_s < _JUMP_WINDOW_S
    return display.soc
