"""The strongest evidence that a gauge gets: a finished charge, and the cut-off under load."""

import numpy as np

from socml._utils.jit import helper, in_place
from socml._utils.records import Records
from socml.estimators._kalman_update import correct
from socml.estimators.auto.filter._bank import reweight
from socml.estimators.auto.filter._model import Cell, Model
from socml.estimators.auto.filter._state import N_STATES, Anchoring, Track, Work, X
from socml.estimators.auto.filter._tuning import Tuning

# A cut-off under another load comes at another SOC. The load may differ from training's by this factor.
_LOAD_FACTOR = 1.5
LEAST_CHARGING_C_RATE = 0.005
# Toward the cut-off, one row's fall in voltage is at most this many times the last one's.
_STEEPENING = 5.0


@helper
def finish_charge(anchoring: Anchoring, cell: Cell, tuning: Tuning) -> None:
    """The charger has stopped. If it had held the top voltage, the current's taper tells what is missing."""
    if anchoring.held_s >= tuning.held_full_s and anchoring.taper_rate < tuning.most_taper_rate:
        missing = cell.taper_h * (anchoring.taper_rate - cell.full_rate)
        anchoring.soc = cell.full_soc - missing
        anchoring.variance = cell.full_sd**2 + (tuning.taper_doubt * missing) ** 2
    anchoring.held_s = 0.0


@helper
def _may_be_empty(track: Track, cell: Cell, tuning: Tuning, volts: float) -> bool:
    """A true cut-off ends a fall that has been steepening, near the SOC that the bank expects."""
    anchoring = track.anchoring
    fall_v, most_fall_v = anchoring.last_v - volts, tuning.agreeing_v + _STEEPENING * anchoring.fall_v
    anchoring.last_v, anchoring.fall_v = volts, max(fall_v, 0.0)
    reach = tuning.cut_off_reach + tuning.outlier_sigmas * np.sqrt(track.summary.soc_variance)
    return fall_v < most_fall_v and track.summary.x[X.SOC] < cell.empty_soc + reach


@helper
def watch_anchors(track: Track, model: Model, step_s: float, slow_rate: float, volts: float) -> None:
    """If this row follows a finished charge or reaches the cut-off, note the SOC that it implies."""
    anchoring, cell, tuning = track.anchoring, model.cell, model.tuning
    rate = track.watch.rate - track.summary.x[X.CURRENT_OFFSET]
    if rate > LEAST_CHARGING_C_RATE and volts > cell.full_v - tuning.anchor_v:
        # However slow the logger, one row is no hold.
        anchoring.held_s += min(step_s, tuning.held_full_s / 2)
        anchoring.taper_rate = rate
    else:
        finish_charge(anchoring, cell, tuning)
        anchoring.soc += rate * step_s / 3600
    heaviest, lightest = _LOAD_FACTOR * cell.empty_rate, cell.empty_rate / _LOAD_FACTOR
    usual_load = heaviest < min(rate, slow_rate) and max(rate, slow_rate) < lightest
    is_empty = _may_be_empty(track, cell, tuning, volts) and volts < cell.empty_v + tuning.anchor_v
    if usual_load and is_empty and not anchoring.was_cut_off:
        anchoring.soc, anchoring.variance = cell.empty_soc, cell.empty_sd**2
        anchoring.was_cut_off, anchoring.throughput = True, 0.0
    elif slow_rate > 0:
        anchoring.was_cut_off = False


@in_place
def apply_anchor(bank: Records, track: Track, model: Model, work: Work) -> None:
    """Update and reweight every filter by a direct measurement of SOC."""
    anchoring = track.anchoring
    for h in range(track.n_filters):
        one = bank[h]
        for i in range(N_STATES):
            work.PH[i] = one.P[i, X.SOC]
        innovation, S = anchoring.soc - one.x[X.SOC], one.P[X.SOC, X.SOC] + anchoring.variance
        correct(one.x, one.P, work.PH, S, innovation)
        reweight(one, innovation, S, model.tuning.degrees)
    anchoring.soc = np.nan
