"""The measurement equation h(x), and its Jacobian H."""

import numpy as np

from socml._utils.jit import Floats, helper
from socml.cell import (
    CHARGE,
    DISCHARGE,
    HYSTERESIS,
    KINETIC,
    OCV,
    PAIRS,
    Place,
    locate,
    saturate,
    saturation_slope,
)
from socml.estimators.auto.filter._model import Model
from socml.estimators.auto.filter._state import (
    FIRST_ERROR,
    FIRST_INITIAL,
    N_CIRCUIT_STATES,
    N_PAIRS,
    N_SHAPES,
    N_TERMS,
    Block,
    Filter,
    Work,
    X,
)

# Below this fraction, the initial polarisation is negligible in the nonlinear terms.
_MIN_NONLINEAR_DECAY = 1e-4
# Below this SOC the shift from lithium loss shrinks to zero, since a cell of any age is empty at its cut-off.
_KNEE_SOC = 0.2


@helper
def write_filter_terms(x: Floats, model: Model, forced: Floats, decay: Floats, terms: Floats) -> None:
    """Write one filter's terms: the shared response, plus what remains of its initial polarisation."""
    for column in range(N_TERMS):
        terms[column] = forced[column]
    terms[HYSTERESIS] += decay[0] * x[X.INITIAL_HYSTERESIS]
    for pair in range(N_PAIRS):
        column = PAIRS + 2 * pair
        terms[column] += decay[1 + pair] * x[X.INITIAL_PAIRS + pair]
        if decay[1 + pair] > _MIN_NONLINEAR_DECAY and model.tables.coefficients[0, 0, column + 1] > 0:
            terms[column + 1] += saturate(terms[column]) - saturate(forced[column])


@helper
def look_up(model: Model, place: Place, soc: float, work: Work) -> None:
    """Write the coefficients and the OCV shapes at an SOC. Beyond the table, only the OCV is extrapolated."""
    knot, along = locate(model.tables.knots, soc)
    table, inside = model.tables.coefficients, min(max(along, 0.0), 1.0)
    # Unsigned indices spare numba a test for negative ones at every read.
    below, above, cold, warm = np.uintp(knot), np.uintp(knot + 1), np.uintp(place[0]), np.uintp(place[1])
    for column in range(N_TERMS):
        low = table[below, cold, column] + place[2] * (
            table[below, warm, column] - table[below, cold, column]
        )
        high = table[above, cold, column] + place[2] * (
            table[above, warm, column] - table[above, cold, column]
        )
        work.coefficients[column] = low + (along if column == OCV else inside) * (high - low)
    for j in range(N_SHAPES):
        work.shapes[j] = model.shapes[below, j] + inside * (model.shapes[above, j] - model.shapes[below, j])


@helper
def polarisation(work: Work, end: int) -> float:
    """The volts that the terms before `end` add to the OCV."""
    volts = 0.0
    for column in range(CHARGE, end):
        volts += work.terms[column] * work.coefficients[column]
    return volts


@helper
def ageing(ekf: Filter, model: Model) -> float:
    """The part of 1 / SOH - 1 that comes from ageing, and so also raises the resistance."""
    return model.modes[ekf.mode].ages * ekf.x[X.INV_SOH_EXCESS]


@helper
def _lithium_loss_shift(model: Model, soc: float) -> float:
    """The shift of the OCV curve along SOC from loss of lithium inventory, for each unit of ageing."""
    return model.tuning.lithium_loss_per_ageing * max(min(1 - soc, (1 - _KNEE_SOC) * soc / _KNEE_SOC), 0.0)


@helper
def growth(ekf: Filter, model: Model) -> float:
    """The present resistance over the fitted one."""
    return 1 + ekf.x[X.RESISTANCE] + ageing(ekf, model)


@helper
def circuit_voltage(ekf: Filter, model: Model, place: Place, soc: float, work: Work) -> float:
    """The terminal voltage for this filter's health and the terms in `work`. The coefficients stay there."""
    look_up(model, place, soc + ageing(ekf, model) * _lithium_loss_shift(model, soc), work)
    x = ekf.x
    volts = work.coefficients[OCV] + growth(ekf, model) * polarisation(work, N_TERMS)
    volts += x[X.OHMIC] * polarisation(work, HYSTERESIS) + x[X.VOLTAGE_OFFSET]
    for j in range(N_SHAPES):
        volts += x[X.SHAPE_1 + j] * work.shapes[j]
    return volts


@helper
def _linearise_circuit_states(x: Floats, growth: float, decay: Floats, work: Work) -> None:
    """Write H for the initial polarisation and the current offset, which both act through the terms."""
    H, terms, coefficients = work.H, work.terms, work.coefficients
    rate = terms[CHARGE] + terms[DISCHARGE]
    per_rate = coefficients[CHARGE if rate > 0 else DISCHARGE] + coefficients[KINETIC] * saturation_slope(
        rate
    )
    per_rate *= growth + x[X.OHMIC]
    H[X.INITIAL_HYSTERESIS] = decay[0] * growth * coefficients[HYSTERESIS]
    for pair in range(N_CIRCUIT_STATES - 1):
        column = PAIRS + 2 * pair
        gain = coefficients[column]
        if coefficients[column + 1] > 0:
            gain += coefficients[column + 1] * saturation_slope(terms[column])
        gain *= growth
        H[X.INITIAL_PAIRS + pair] = decay[1 + pair] * gain
        per_rate += (1 - decay[1 + pair]) * gain
    H[X.CURRENT_OFFSET] = -per_rate


@helper
def error_states_voltage(x: Floats, H: Floats) -> float:
    """The voltage that the current offset and the model-error states add to that of the circuit."""
    volts = H[X.CURRENT_OFFSET] * x[X.CURRENT_OFFSET]
    for i in range(FIRST_ERROR, FIRST_INITIAL):
        volts += H[i] * x[i]
    return volts


@helper
def soc_in_block(x: Floats, block: Block) -> float:
    """The mean SOC over the block's rows. x holds the SOC at the block's end."""
    return x[X.SOC] - (1 + x[X.INV_SOH_EXCESS]) * (block.charge - block.charge_at_row)


@helper
def linearise(ekf: Filter, model: Model, place: Place, block: Block, work: Work) -> tuple[float, float]:
    """Write H for all but the model-error states. Return h(x) and the variance of the linearisation error."""
    x, H, variance, soc = ekf.x, work.H, ekf.P[X.SOC, X.SOC], soc_in_block(ekf.x, block)
    write_filter_terms(x, model, block.terms, block.decay, work.terms)
    # Use central differences at the three Gauss-Hermite points of SOC, which are steadier than a tangent.
    half_span = max(np.sqrt(3 * variance), model.tuning.min_chord)
    below = circuit_voltage(ekf, model, place, soc - half_span, work)
    above = circuit_voltage(ekf, model, place, soc + half_span, work)
    middle = circuit_voltage(ekf, model, place, soc, work)
    curvature_v = (above + below - 2 * middle) * variance / (2 * half_span * half_span)
    H[X.SOC], H[X.VOLTAGE_OFFSET] = (above - below) / (2 * half_span), 1.0
    H[X.RESISTANCE], H[X.OHMIC] = polarisation(work, N_TERMS), polarisation(work, HYSTERESIS)
    # Ageing stretches the fitted curve along SOC, and the slope above includes that stretch.
    shift_slope = (
        _lithium_loss_shift(model, soc + half_span) - _lithium_loss_shift(model, soc - half_span)
    ) / (2 * half_span)
    stretch = 1 + ageing(ekf, model) * shift_slope
    H[X.INV_SOH_EXCESS] = model.modes[ekf.mode].ages * (
        H[X.RESISTANCE] + H[X.SOC] / stretch * _lithium_loss_shift(model, soc)
    )
    for j in range(N_SHAPES):
        H[X.SHAPE_1 + j] = work.shapes[j]
    _linearise_circuit_states(x, growth(ekf, model), block.decay, work)
    return middle + curvature_v + error_states_voltage(x, H), 2 * curvature_v * curvature_v
