"""The measurement equation h(x), and its Jacobian H."""

import numpy as np

from socml._utils.jit import Floats, helper
from socml.cell import (
    CHARGE,
    DISCHARGE,
    HYSTERESIS,
    KINETIC,
    LEVEL,
    PAIRS,
    Place,
    locate,
    saturate,
    saturation_slope,
)
from socml.estimators.auto.filter._model import Model
from socml.estimators.auto.filter._state import (
    DRIFTS,
    N_MEMORY,
    N_PAIRS,
    N_SHAPES,
    N_TERMS,
    PAST,
    Block,
    Filter,
    Work,
    X,
)

# Less of the past than this cannot bend a saturating term.
_FAINT_PAST = 1e-4
# Below this SOC, the voltage falls to its cut-off at any age.
_KNEE_SOC = 0.2


@helper
def recall(x: Floats, model: Model, shared: Floats, left: Floats, terms: Floats) -> None:
    """Write one filter's terms: the shared ones, plus what is left of its own past."""
    for column in range(N_TERMS):
        terms[column] = shared[column]
    terms[HYSTERESIS] += left[0] * x[X.PAST_HYSTERESIS]
    for pair in range(N_PAIRS):
        column = PAIRS + 2 * pair
        terms[column] += left[1 + pair] * x[X.PAST_PAIRS + pair]
        if left[1 + pair] > _FAINT_PAST and model.tables.gains[0, 0, column + 1] > 0:
            terms[column + 1] += saturate(terms[column]) - saturate(shared[column])


@helper
def look_up(model: Model, place: Place, soc: float, work: Work) -> None:
    """Write the gains and the shapes at an SOC. Beyond the table, only the OCV carries on changing."""
    knot, along = locate(model.tables.knots, soc)
    table, inside = model.tables.gains, min(max(along, 0.0), 1.0)
    # Unsigned indices spare numba a test for negative ones at every read.
    below, above, cold, warm = np.uintp(knot), np.uintp(knot + 1), np.uintp(place[0]), np.uintp(place[1])
    for column in range(N_TERMS):
        low = table[below, cold, column] + place[2] * (
            table[below, warm, column] - table[below, cold, column]
        )
        high = table[above, cold, column] + place[2] * (
            table[above, warm, column] - table[above, cold, column]
        )
        work.gains[column] = low + (along if column == LEVEL else inside) * (high - low)
    for j in range(N_SHAPES):
        work.shapes[j] = model.shapes[below, j] + inside * (model.shapes[above, j] - model.shapes[below, j])


@helper
def polarisation(work: Work, end: int) -> float:
    """The volts that the terms before `end` add to the OCV."""
    volts = 0.0
    for column in range(CHARGE, end):
        volts += work.terms[column] * work.gains[column]
    return volts


@helper
def ageing(one: Filter, model: Model) -> float:
    """The part of the fade that is due to age."""
    return model.modes[one.mode].ages * one.x[X.FADE]


@helper
def _stranded(model: Model, soc: float) -> float:
    """How much higher on the fitted curve a cell at this SOC lies, for each unit of ageing."""
    return model.tuning.stranded_per_fade * max(min(1 - soc, (1 - _KNEE_SOC) * soc / _KNEE_SOC), 0.0)


@helper
def growth(one: Filter, model: Model) -> float:
    """The present resistance over the fitted one."""
    return 1 + one.x[X.RESISTANCE] + ageing(one, model)


@helper
def circuit_voltage(one: Filter, model: Model, place: Place, soc: float, work: Work) -> float:
    """The voltage of a cell in this health, under `work.terms`. It leaves the gains at this SOC in `work`."""
    look_up(model, place, soc + ageing(one, model) * _stranded(model, soc), work)
    x = one.x
    volts = work.gains[LEVEL] + growth(one, model) * polarisation(work, N_TERMS)
    volts += x[X.OHMIC] * polarisation(work, HYSTERESIS) + x[X.VOLTAGE_OFFSET]
    for j in range(N_SHAPES):
        volts += x[X.SHAPE_1 + j] * work.shapes[j]
    return volts


@helper
def _linearise_memory(x: Floats, growth: float, left: Floats, work: Work) -> None:
    """H for the past and for the current offset, which both act through the terms."""
    H, terms, gains = work.H, work.terms, work.gains
    rate = terms[CHARGE] + terms[DISCHARGE]
    per_rate = gains[CHARGE if rate > 0 else DISCHARGE] + gains[KINETIC] * saturation_slope(rate)
    per_rate *= growth + x[X.OHMIC]
    H[X.PAST_HYSTERESIS] = left[0] * growth * gains[HYSTERESIS]
    for pair in range(N_MEMORY - 1):
        column = PAIRS + 2 * pair
        gain = gains[column]
        if gains[column + 1] > 0:
            gain += gains[column + 1] * saturation_slope(terms[column])
        gain *= growth
        H[X.PAST_PAIRS + pair] = left[1 + pair] * gain
        per_rate += (1 - left[1 + pair]) * gain
    H[X.CURRENT_OFFSET] = -per_rate


@helper
def drift_voltage(x: Floats, H: Floats) -> float:
    """What the current offset and the drifts add to the circuit's voltage."""
    volts = H[X.CURRENT_OFFSET] * x[X.CURRENT_OFFSET]
    for i in range(DRIFTS, PAST):
        volts += H[i] * x[i]
    return volts


@helper
def soc_in_block(x: Floats, block: Block) -> float:
    """The mean SOC of the block's rows. x is at the block's end."""
    return x[X.SOC] - (1 + x[X.FADE]) * (block.charge - block.charge_at_row)


@helper
def linearise(one: Filter, model: Model, place: Place, block: Block, work: Work) -> tuple[float, float]:
    """Complete H around the drifts' loadings. Return h(x), and the variance of the bend that H misses."""
    x, H, variance, soc = one.x, work.H, one.P[X.SOC, X.SOC], soc_in_block(one.x, block)
    recall(x, model, block.terms, block.left, work.terms)
    # A chord across the likely SOC is steadier than a tangent. These are the points of a three-point rule.
    reach = max(np.sqrt(3 * variance), model.tuning.least_chord)
    below = circuit_voltage(one, model, place, soc - reach, work)
    above = circuit_voltage(one, model, place, soc + reach, work)
    middle = circuit_voltage(one, model, place, soc, work)
    bend_v = (above + below - 2 * middle) * variance / (2 * reach * reach)
    H[X.SOC], H[X.VOLTAGE_OFFSET] = (above - below) / (2 * reach), 1.0
    H[X.RESISTANCE], H[X.OHMIC] = polarisation(work, N_TERMS), polarisation(work, HYSTERESIS)
    # Ageing stretches the fitted curve along SOC, and the chord holds that stretch.
    stranded_slope = (_stranded(model, soc + reach) - _stranded(model, soc - reach)) / (2 * reach)
    stretch = 1 + ageing(one, model) * stranded_slope
    H[X.FADE] = model.modes[one.mode].ages * (H[X.RESISTANCE] + H[X.SOC] / stretch * _stranded(model, soc))
    for j in range(N_SHAPES):
        H[X.SHAPE_1 + j] = work.shapes[j]
    _linearise_memory(x, growth(one, model), block.left, work)
    return middle + bend_v + drift_voltage(x, H), 2 * bend_v * bend_v
