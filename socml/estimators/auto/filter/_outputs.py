"""The estimate at a row, and its band."""

import numpy as np

from socml._utils.jit import Floats, helper
from socml._utils.records import Records
from socml.cell import Place
from socml.estimators.auto.filter._count import present_soc
from socml.estimators.auto.filter._measurement import circuit_voltage, recall
from socml.estimators.auto.filter._model import Model
from socml.estimators.auto.filter._state import Track, Work, X

OUTPUTS = (
    "soc",
    "soc_std",
    "capacity_ah",
    "soh",
    "current_offset",
    "voltage_residual",
    "remaining_ah",
    "soh_std",
    "resistance_growth",
)
_USUAL_SLOPE_V, _WIDEST_SD = 0.7, 0.3


@helper
def band_scale(track: Track, model: Model) -> float:
    """What validation found the bank's deviation must be multiplied by, and more if this run is strange."""
    fitted = model.cell.band_scale
    return fitted + max(model.tuning.strange_band_scale - fitted, 0.0) * track.watch.strangeness


@helper
def soc_deviation(track: Track, model: Model, residual_v: float) -> float:
    tuning, summary, doubt = model.tuning, track.summary, track.doubt
    variance = band_scale(track, model) ** 2 * summary.soc_variance + model.cell.least_variance
    unanchored = min(track.anchoring.throughput / tuning.anchor_reach, 1.0)
    variance += (tuning.band_per_fade * summary.ageing * unanchored * (1 - present_soc(track))) ** 2
    if 0 < doubt.share < 1:  # Until the reseed, the band shows what the waiting voltage may mean.
        hinted = np.sqrt(doubt.share) if np.isnan(residual_v) else abs(residual_v) / _USUAL_SLOPE_V
        variance += min(hinted, doubt.reach, _WIDEST_SD) ** 2
    return np.sqrt(variance)


@helper
def fade_deviation(track: Track, model: Model) -> float:
    tuning, summary = model.tuning, track.summary
    misread = tuning.soh_band_per_fade * summary.ageing
    return np.sqrt(summary.fade_variance + misread**2 + tuning.least_fade_sd**2)


@helper
def _expected_voltage(bank: Records, track: Track, model: Model, place: Place, work: Work) -> float:
    """The leader's h(x) for the row whose terms are in `work`."""
    summary, leader = track.summary, bank[track.summary.leader]
    recall(leader.x, model, work.row_terms, track.memory.left, work.terms)
    soc = leader.x[X.SOC] + present_soc(track) - summary.x[X.SOC]
    return circuit_voltage(leader, model, place, soc, work) + summary.drift_v


@helper
def report(
    bank: Records, track: Track, model: Model, place: Place, volts: float, work: Work, out: Floats
) -> None:
    cell, summary = model.cell, track.summary
    soc, soh = min(max(present_soc(track), 0.0), 1.0), 1 / (1 + summary.x[X.FADE])
    residual_v = volts if np.isnan(volts) else volts - _expected_voltage(bank, track, model, place, work)
    estimate = (
        present_soc(track),
        soc_deviation(track, model, residual_v),
        soh * cell.capacity_ah,
        soh,
        summary.x[X.CURRENT_OFFSET] * cell.capacity_ah,
        residual_v * cell.series,
        soc * soh * cell.capacity_ah,
        soh**2 * fade_deviation(track, model),
        summary.growth,
    )
    for column in range(len(OUTPUTS)):
        out[column] = estimate[column]
