"""The estimate at a row, and its uncertainty."""

import numpy as np

from socml._utils.jit import Floats, helper
from socml._utils.records import Records
from socml.cell import Place
from socml.estimators.auto.filter._count import present_soc
from socml.estimators.auto.filter._display import update_display
from socml.estimators.auto.filter._extreme_cells import usable_fraction
from socml.estimators.auto.filter._measurement import circuit_voltage, write_filter_terms
from socml.estimators.auto.filter._model import Model
from socml.estimators.auto.filter._monitor import status
from socml.estimators.auto.filter._state import LOWEST, Track, Work, X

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
    "status",
    "rated_soh",
    "rated_soh_std",
    "display_soc",
)
_TYPICAL_SLOPE_V, _WIDEST_SD = 0.7, 0.3
# The relative error of the SOC offsets of the extreme cells.
_IMBALANCE_RELATIVE_SD = 0.2
# No quantity between 0 and 1 can have a larger standard deviation.
_MAX_SOC_SD = 0.49


@helper
def soc_sd_scale(track: Track, model: Model) -> float:
    """The factor on the bank's standard deviation. Validation sets it, and extrapolation raises it."""
    fitted = model.cell.soc_sd_scale
    return fitted + max(model.tuning.extrapolation_sd_scale - fitted, 0.0) * track.monitor.extrapolation_score


@helper
def soc_uncertainty(track: Track, model: Model, residual_v: float) -> float:
    tuning, summary, pending = model.tuning, track.summary, track.pending
    variance = (
        tuning.sd_scale * soc_sd_scale(track, model)
    ) ** 2 * summary.soc_variance + model.cell.min_soc_variance
    variance *= 1 + tuning.variance_per_nis * track.monitor.mean_nis
    variance += (_IMBALANCE_RELATIVE_SD * (1 - usable_fraction(track.cells))) ** 2
    # An error in the fitted capacity is also in the fitted curve, so the voltage cannot reveal it.
    variance += (model.cell.capacity_sd * (1 - present_soc(track))) ** 2
    unanchored = min(track.anchoring.throughput / tuning.anchor_throughput, 1.0)
    variance += (tuning.soc_sd_per_ageing * summary.ageing * unanchored * (1 - present_soc(track))) ** 2
    # While a reinitialisation is pending, include the SOC error that the unconfirmed voltage suggests.
    if 0 < pending.probability < 1:
        hinted = np.sqrt(pending.probability) if np.isnan(residual_v) else abs(residual_v) / _TYPICAL_SLOPE_V
        variance += min(hinted, pending.spread, _WIDEST_SD) ** 2
    return min(np.sqrt(variance), _MAX_SOC_SD)


@helper
def inv_soh_uncertainty(track: Track, model: Model) -> float:
    tuning, summary = model.tuning, track.summary
    misread = tuning.soh_sd_per_ageing * summary.ageing
    return np.sqrt(summary.inv_soh_variance + misread**2 + tuning.min_soh_sd**2)


@helper
def _expected_voltage(bank: Records, track: Track, model: Model, place: Place, work: Work) -> float:
    """h(x) of the most probable filter, for the row whose terms are in `work`."""
    summary, most_probable = track.summary, bank[track.summary.most_probable]
    write_filter_terms(most_probable.x, model, work.row_terms, track.response.decay, work.terms)
    soc = most_probable.x[X.SOC] + present_soc(track) - summary.x[X.SOC]
    return circuit_voltage(most_probable, model, place, soc, work) + summary.error_states_v


@helper
def report(
    bank: Records,
    track: Track,
    model: Model,
    place: Place,
    step_s: float,
    volts: float,
    work: Work,
    out: Floats,
) -> None:
    """Write `OUTPUTS` for the present row."""
    cell, summary, usable = model.cell, track.summary, usable_fraction(track.cells)
    unclipped_soc = (present_soc(track) + track.cells.soc_offset[LOWEST]) / usable
    soc, cell_soh = min(max(unclipped_soc, 0.0), 1.0), 1 / (1 + summary.x[X.INV_SOH_EXCESS])
    soh, soh_sd = usable * cell_soh, cell_soh**2 * inv_soh_uncertainty(track, model)
    residual_v = volts if np.isnan(volts) else volts - _expected_voltage(bank, track, model, place, work)
    fitted_over_rated = cell.capacity_ah / cell.rated_ah
    estimate = (
        unclipped_soc,
        soc_uncertainty(track, model, residual_v),
        soh * cell.capacity_ah,
        soh,
        summary.x[X.CURRENT_OFFSET] * cell.capacity_ah,
        residual_v * cell.series,
        soc * soh * cell.capacity_ah,
        soh_sd,
        summary.growth,
        float(status(track, model, cell_soh, soh_sd)),
        fitted_over_rated * soh,
        fitted_over_rated * np.sqrt(soh_sd**2 + (soh * cell.capacity_sd) ** 2),
        update_display(track, cell, soc, track.monitor.rate * step_s / 3600 / soh, volts),
    )
    for column in range(len(OUTPUTS)):
        out[column] = estimate[column]
