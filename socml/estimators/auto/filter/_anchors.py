"""Anchors are direct measurements of SOC: the end of a full charge, and the cut-off voltage under load."""

import numpy as np

from socml._data.full_charge import detect_full_charge
from socml._utils.jit import helper, in_place
from socml._utils.records import Records
from socml.estimators._kalman_update import correct
from socml.estimators.auto.filter._bank import reweight
from socml.estimators.auto.filter._model import Cell, Model
from socml.estimators.auto.filter._monitor import request_reinitialisation
from socml.estimators.auto.filter._state import N_STATES, Anchoring, Track, Work, X
from socml.estimators.auto.filter._tuning import Tuning

# The SOC at the cut-off depends on the load, so the load must be within this factor of that in training.
_LOAD_FACTOR = 1.5
# Near a true cut-off, the voltage's fall in one row is at most this many times its fall in the row before.
_STEEPENING = 5.0
# The gate of an anchor is this much SOC wider than the standard deviations alone would make it.
_GATE_SOC = 0.1


@helper
def detect_full(
    anchoring: Anchoring, cell: Cell, tuning: Tuning, step_s: float, rate: float, volts: float
) -> None:
    """If a full charge has just ended, its final current tells how much charge is missing from full."""
    if detect_full_charge(anchoring.cv_phase, step_s, rate, volts, cell.full_v - tuning.anchor_v):
        missing = cell.taper_h * (anchoring.cv_phase.end_c_rate - cell.full_rate)
        anchoring.soc = cell.full_soc - missing + rate * step_s / 3600
        anchoring.variance = cell.full_sd**2 + (tuning.taper_relative_sd * missing) ** 2


@helper
def _may_be_empty(track: Track, cell: Cell, tuning: Tuning, volts: float) -> bool:
    """Reject a glitch: a true cut-off follows a steepening fall in voltage, near the estimated SOC."""
    anchoring = track.anchoring
    fall_v, max_fall_v = anchoring.last_v - volts, tuning.confirmation_v + _STEEPENING * anchoring.fall_v
    anchoring.last_v, anchoring.fall_v = volts, max(fall_v, 0.0)
    margin = tuning.cut_off_range + tuning.outlier_sigmas * np.sqrt(track.summary.soc_variance)
    return fall_v < max_fall_v and track.summary.x[X.SOC] < cell.empty_soc + margin


@helper
def detect_anchors(track: Track, model: Model, step_s: float, slow_rate: float, volts: float) -> None:
    """If this row follows a full charge or reaches the cut-off, record the SOC that this implies."""
    anchoring, cell, tuning = track.anchoring, model.cell, model.tuning
    rate = track.monitor.rate - track.summary.x[X.CURRENT_OFFSET]
    detect_full(anchoring, cell, tuning, step_s, rate, volts)
    heaviest, lightest = _LOAD_FACTOR * cell.empty_rate, cell.empty_rate / _LOAD_FACTOR
    typical_load = heaviest < min(rate, slow_rate) and max(rate, slow_rate) < lightest
    is_empty = _may_be_empty(track, cell, tuning, volts) and volts < cell.empty_v + tuning.anchor_v
    if typical_load and is_empty and not anchoring.was_cut_off:
        anchoring.soc, anchoring.variance = cell.empty_soc, cell.empty_sd**2
        anchoring.was_cut_off, anchoring.throughput = True, 0.0
    elif slow_rate > 0:
        anchoring.was_cut_off = False


@in_place
def apply_anchor(bank: Records, track: Track, model: Model, work: Work) -> None:
    """Update and reweight every filter by a direct measurement of SOC.

    An anchor outside the gate of every filter may be false, so the voltage decides by a reinitialisation.
    """
    anchoring, tuning, is_in_gate = track.anchoring, model.tuning, False
    for h in range(track.n_filters):
        S = bank[h].P[X.SOC, X.SOC] + anchoring.variance
        is_in_gate |= abs(anchoring.soc - bank[h].x[X.SOC]) < _GATE_SOC + tuning.outlier_sigmas * np.sqrt(S)
    if not is_in_gate:
        request_reinitialisation(track, tuning)
    for h in range(track.n_filters if is_in_gate else 0):
        ekf = bank[h]
        for i in range(N_STATES):
            work.PH[i] = ekf.P[i, X.SOC]
        innovation, S = anchoring.soc - ekf.x[X.SOC], ekf.P[X.SOC, X.SOC] + anchoring.variance
        correct(ekf.x, ekf.P, work.PH, S, innovation)
        reweight(ekf, innovation, S, model.tuning.student_dof)
    anchoring.soc = np.nan
