"""The strongest evidence that a gauge gets: a finished charge, and the cut-off under load."""

import numpy as np

from socml._jit import helper, in_place
from socml._records import Records
from socml.estimators.auto._bank import reweight
from socml.estimators.auto._filter import update
from socml.estimators.auto._model import Cell, Model
from socml.estimators.auto._state import N_STATES, Anchoring, Track, Work, X
from socml.estimators.auto._tuning import Tuning

NONE, FULL, EMPTY = range(3)
# A cut-off under another load comes at another SOC. The mean load may differ from training's by this factor.
_LOAD_FACTOR = 1.5


@helper
def find_anchor(
    anchoring: Anchoring,
    cell: Cell,
    tuning: Tuning,
    step_s: float,
    rate: float,
    slow_rate: float,
    volts: float,
    soc: float,
) -> int:
    """Which anchor, if any, this row reaches."""
    at_top = rate > 0 and volts > cell.full_v - tuning.anchor_v
    anchoring.held_s = anchoring.held_s + step_s if at_top else 0.0
    if abs(soc - anchoring.used_at_soc) < tuning.anchor_rearm:
        return NONE
    anchoring.used_at_soc = np.inf
    if anchoring.held_s >= tuning.held_full_s and rate <= cell.full_rate:
        return FULL
    usual_load = (
        _LOAD_FACTOR * cell.empty_rate < min(rate, slow_rate)
        and max(rate, slow_rate) < cell.empty_rate / _LOAD_FACTOR
    )
    return EMPTY if usual_load and volts < cell.empty_v + tuning.anchor_v else NONE


@in_place
def apply_anchor(bank: Records, track: Track, model: Model, anchor: int, work: Work) -> None:
    """Update and reweight every filter by a direct measurement of SOC."""
    cell = model.cell
    soc, deviation = (cell.full_soc, cell.full_sd) if anchor == FULL else (cell.empty_soc, cell.empty_sd)
    for h in range(track.n_filters):
        one = bank[h]
        for i in range(N_STATES):
            work.PH[i] = one.P[i, X.SOC]
        innovation, S = soc - one.x[X.SOC], one.P[X.SOC, X.SOC] + deviation**2
        update(one, model, innovation, S, work, N_STATES)
        reweight(one, innovation, S, model.tuning.degrees)
