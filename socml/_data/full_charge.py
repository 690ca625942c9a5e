"""The one detector of a full charge: a constant-voltage (CV) phase in which the current tapered.

A high voltage alone does not show a full battery, because a cold cell reaches it at a low SOC. The evidence
is that the current fell while the voltage did not. The rule looks only backwards, so a file, a stream and
firmware agree.
"""

import numpy as np
from numpy.typing import NDArray

from socml._utils.jit import Floats, helper, in_place
from socml._utils.records import Record, Records

# A lower current than this is a rest.
MIN_CHARGING_C_RATE = 0.005
# The current fades more quickly than this after regenerative braking, or when a charger switches off.
MIN_CV_DURATION_S = 60.0
# A charge that stops at a higher current than this was cut short.
MAX_END_C_RATE = 0.15
# The taper begins when the current falls below the first fraction of its peak. It must pass the second.
TAPER_START_FRACTION = 0.9
TAPER_END_FRACTION = 0.4
# The voltage is held if it is within these fractions below and above the one at which the taper began. It
# may rise further than it may sag, because the drop along the charger's cable shrinks with the current.
MAX_SAG_FRACTION = 0.003
MAX_RISE_FRACTION = 0.01
# A vehicle's charger lowers its current in steps, so the voltage may sag further for each C-rate of the fall.
SAG_FRACTION_PER_C_RATE = 0.02
# Noise and short loads make the voltage sag for a moment. A sag as long as this ends the phase.
MAX_SAG_S = 120.0
# A charger's current may oscillate, so its lowest value counts. That is forgotten with this time constant.
MIN_CURRENT_DECAY_S = 120.0
# LFP is often charged to only 3.45 V a cell. This leaves 20 mV for the error of the charger and the sensor.
LFP_MIN_FULL_V = 3.43


class CvPhase(Record):
    """The detector's state. `peak_c_rate` is 0 while there is no phase."""

    voltage: float = 0.0  # the held voltage, which is the one at which the taper began
    peak_c_rate: float = 0.0
    end_c_rate: float = 0.0  # the lowest recent one at the held voltage
    duration_s: float = 0.0  # since the taper began
    sag_s: float = 0.0  # since the voltage was last held


@helper
def is_complete(phase: CvPhase) -> bool:
    has_tapered = phase.end_c_rate < TAPER_END_FRACTION * phase.peak_c_rate
    is_long_enough = phase.duration_s - phase.sag_s >= MIN_CV_DURATION_S
    return has_tapered and is_long_enough and phase.end_c_rate <= MAX_END_C_RATE


@helper
def detect_full_charge(
    phase: CvPhase, step_s: float, c_rate: float, voltage: float, min_full_v: float
) -> bool:
    """Take one row, and return whether it shows that a full charge has just ended.

    If it does, `phase.voltage` and `phase.end_c_rate` describe that charge. Only a voltage of at least
    `min_full_v` can be held. The voltage may be NaN. Give a C-rate of 0 for a row that ends a gap.
    """
    is_high = voltage >= min_full_v
    max_sag = MAX_SAG_FRACTION + SAG_FRACTION_PER_C_RATE * min(phase.peak_c_rate - c_rate, 2 * MAX_END_C_RATE)
    is_held = is_high and voltage >= (1 - max_sag) * phase.voltage
    # LFP's taper can end within one row of a slow logger. The voltage is then held with almost no current.
    has_died_away = is_held and step_s > 0 and c_rate > 0 and phase.peak_c_rate > 0 and not is_complete(phase)
    if not (c_rate > MIN_CHARGING_C_RATE or has_died_away) or phase.sag_s >= MAX_SAG_S:
        was_complete = is_complete(phase)
        phase.peak_c_rate = phase.sag_s = 0.0
        return was_complete
    # Cap each row's contribution, so that a CV phase or a sag needs at least two rows.
    step_s = min(step_s, MIN_CV_DURATION_S / 2)
    phase.duration_s += step_s
    has_risen = voltage > (1 + MAX_RISE_FRACTION) * phase.voltage
    if is_high and (has_risen or c_rate >= TAPER_START_FRACTION * phase.peak_c_rate):
        # The charger is still in its constant-current phase, so a taper can begin here at the earliest.
        phase.peak_c_rate = c_rate if has_risen else max(c_rate, phase.peak_c_rate)
        phase.voltage, phase.end_c_rate = voltage, c_rate
        phase.duration_s = phase.sag_s = 0.0
    elif is_held:
        recovered = phase.end_c_rate + (c_rate - phase.end_c_rate) * step_s / MIN_CURRENT_DECAY_S
        phase.end_c_rate, phase.sag_s = min(c_rate, recovered), 0.0
    else:
        phase.sag_s += step_s
    return False


@in_place
def _mark_phases(
    phases: Records, step_s: Floats, c_rate: Floats, voltage: Floats, min_full_v: float, first_rows: Floats
) -> None:
    """On the last row of each full charge, write the first row of its CV phase."""
    phase, first, last = phases[0], 0, 0
    for k in range(len(step_s)):
        if detect_full_charge(phase, step_s[k], c_rate[k], voltage[k], min_full_v):
            first_rows[last] = first
        elif phase.peak_c_rate > 0 and phase.sag_s == 0:
            first, last = k if phase.duration_s == 0 else first, k
    if is_complete(phase):
        first_rows[last] = first


def find_full_charges(
    step_s: Floats, c_rate: Floats, voltage: Floats, min_full_v: float, breaks: NDArray[np.bool_]
) -> list[slice]:
    """The rows of the CV phase of each full charge. The battery is full on the last row of each.

    `breaks` marks the rows that end a gap or begin a run. No CV phase continues across one.
    """
    c_rate, first_rows = np.where(breaks, 0.0, c_rate), np.full(len(step_s), np.nan)
    step_s, voltage = np.array(step_s, float), np.array(voltage, float)
    _mark_phases(CvPhase.new(), step_s, c_rate, voltage, float(min_full_v), first_rows)
    return [slice(int(first_rows[last]), int(last) + 1) for last in np.flatnonzero(~np.isnan(first_rows))]
