"""The SOC of a pack's lowest and highest cell, as offsets from the mean cell that the bank estimates.

This is the bar-delta arrangement of Plett (2009), with one offset for each of the two extreme cells. An
offset moves only as far as is needed to explain its cell's voltage to within a tolerance.
"""

import numpy as np

from socml._data.clock import MIN_VOLTAGE_V
from socml._utils.jit import helper, in_place
from socml.cell import Place
from socml.estimators.auto.filter._measurement import circuit_voltage, polarisation, write_filter_terms
from socml.estimators.auto.filter._model import Cell, Model
from socml.estimators.auto.filter._state import (
    HIGHEST,
    LOWEST,
    MAX_CELL_OFFSET,
    N_TERMS,
    ExtremeCells,
    Filter,
    Track,
    Work,
    X,
)

# Cells at the same SOC differ by this much: through their sensors, and as a fraction of the polarisation.
_TOLERANCE_V, _TOLERANCE_PER_POLARISATION = 0.008, 0.25
# The slope over SOC is a central difference over this much each way, with a floor in volts per unit of SOC.
_HALF_SPAN, _MIN_SLOPE_V = 0.01, 0.2
# One block corrects an offset by at most this much, and by less if it is shorter than the settling time.
_MAX_CORRECTION, _SETTLING_S = 0.03, 60.0
# A cell is at its limit when it is this far beyond the model's range of voltage.
_LIMIT_MARGIN_V = 0.05


@helper
def add_extreme_cells(
    cells: ExtremeCells, cell: Cell, mean_v: float, lowest_v: float, highest_v: float
) -> None:
    """Add a row's extreme voltages to the block, unless they are missing."""
    if not MIN_VOLTAGE_V < lowest_v <= highest_v or np.isnan(mean_v):
        return
    cells.is_at_limit = lowest_v < cell.min_v - _LIMIT_MARGIN_V or highest_v > cell.max_v + _LIMIT_MARGIN_V
    # If the number of cells in series is not exact, the mean can lie outside the two extremes.
    is_between = lowest_v - _TOLERANCE_V < mean_v < highest_v + _TOLERANCE_V
    middle_v = mean_v if is_between else (lowest_v + highest_v) / 2
    cells.offset_sums_v[LOWEST] += lowest_v - middle_v
    cells.offset_sums_v[HIGHEST] += highest_v - middle_v
    cells.n_rows += 1


@in_place
def _voltage(ekf: Filter, model: Model, place: Place, soc: float, work: Work) -> float:
    return circuit_voltage(ekf, model, place, soc, work)


@in_place
def update_extreme_cells(ekf: Filter, track: Track, model: Model, place: Place, work: Work) -> None:
    """Correct both offsets by the block's mean voltages. `ekf` is the most probable filter."""
    cells, block = track.cells, track.block
    write_filter_terms(ekf.x, model, block.terms, block.decay, work.terms)
    mean_v = _voltage(ekf, model, place, ekf.x[X.SOC], work)
    tolerance_v = _TOLERANCE_V + _TOLERANCE_PER_POLARISATION * abs(polarisation(work, N_TERMS))
    for which in range(len(cells.soc_offset)):
        soc = ekf.x[X.SOC] + cells.soc_offset[which]
        below_v = _voltage(ekf, model, place, soc - _HALF_SPAN, work)
        above_v = _voltage(ekf, model, place, soc + _HALF_SPAN, work)
        error_v = mean_v + cells.offset_sums_v[which] / cells.n_rows - _voltage(ekf, model, place, soc, work)
        excess_v = np.sign(error_v) * max(abs(error_v) - tolerance_v, 0.0)
        correction = excess_v / max((above_v - below_v) / (2 * _HALF_SPAN), _MIN_SLOPE_V)
        correction = min(max(correction, -_MAX_CORRECTION), _MAX_CORRECTION)
        cells.soc_offset[which] += correction * min(block.seconds / _SETTLING_S, 1.0)
        cells.offset_sums_v[which] = 0.0
    cells.soc_offset[LOWEST] = min(max(cells.soc_offset[LOWEST], -MAX_CELL_OFFSET), 0.0)
    cells.soc_offset[HIGHEST] = min(max(cells.soc_offset[HIGHEST], 0.0), MAX_CELL_OFFSET)
    cells.n_rows = 0


@helper
def usable_fraction(cells: ExtremeCells) -> float:
    """The part of the mean cell's capacity between an empty lowest cell and a full highest cell."""
    return 1 + cells.soc_offset[LOWEST] - cells.soc_offset[HIGHEST]
