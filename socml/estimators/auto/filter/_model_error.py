"""How the circuit's voltage errs on runs that it has not seen.

The error is white noise plus the drifts. Each drift is a slow random process times a *loading* in volts.
"""

import numpy as np

from socml._utils.jit import Floats, helper, in_place
from socml.cell import LEVEL, Place, between, locate
from socml.estimators.auto.filter._measurement import ageing, look_up, polarisation, recall, soc_in_block
from socml.estimators.auto.filter._model import (
    LOAD_SPREAD,
    LOG_MISFIT,
    LOG_MISFIT_PER_STRAIN,
    USUAL_LOAD,
    Model,
)
from socml.estimators.auto.filter._state import N_TERMS, TERM_200_S, TERM_800_S, Block, Filter, Track, Work, X

# The error tables are fitted against the strain, so this is part of their meaning and no tuning value.
_STRAIN_C_RATE = 0.4


@helper
def strain(slow_rate: float) -> float:
    """From 0 to 1, how hard the cell has lately been discharged. A circuit errs more under strain."""
    return np.tanh(np.maximum(-slow_rate, 0.0) / _STRAIN_C_RATE)


@helper
def _polarisation_at(model: Model, place: Place, soc: float, work: Work) -> float:
    look_up(model, place, soc, work)
    return polarisation(work, N_TERMS)


@helper
def _warmth_loading(
    model: Model, place: Place, soc: float, celsius: float, polarisation_v: float, work: Work
) -> float:
    cold, warm, share = place
    if cold == warm:
        return polarisation_v * model.tuning.resistance_per_c * (celsius - model.tables.knots_c[0])
    change_v = _polarisation_at(model, (warm, warm, 0.0), soc, work) + work.gains[LEVEL]
    change_v -= _polarisation_at(model, (cold, cold, 0.0), soc, work) + work.gains[LEVEL]
    apart = (model.tables.knots_c[warm] - model.tables.knots_c[cold]) / model.tuning.warmth_span_c
    return change_v * share * (1 - share) * min(apart * apart, 1.0)


@in_place
def write_loadings(one: Filter, model: Model, place: Place, block: Block, work: Work) -> float:
    """Write the drifts' part of H as this filter sees the cell. Return the variance of the white noise."""
    tuning, errors, H, soc = model.tuning, model.errors, work.H, soc_in_block(one.x, block)
    aged = ageing(one, model)
    recall(one.x, model, block.terms, block.left, work.terms)
    knot, along = locate(model.tables.knots, soc)
    log_misfit = between(errors, place, knot, along, LOG_MISFIT)
    log_misfit += strain(work.terms[TERM_200_S]) * between(errors, place, knot, along, LOG_MISFIT_PER_STRAIN)

    above = _polarisation_at(model, place, soc + tuning.knee_reach, work)
    level_above = work.gains[LEVEL]
    below = _polarisation_at(model, place, soc - tuning.knee_reach, work)
    H[X.KNEE] = (above - below) / (2 * tuning.knee_reach)
    slope = (level_above - work.gains[LEVEL]) / (2 * tuning.knee_reach)
    aged_v = aged * (tuning.misfit_per_fade_v + tuning.shift_per_fade * slope)
    H[X.MISFIT] = np.hypot(np.exp(min(log_misfit, 0.0)), aged_v)
    polarisation_v = _polarisation_at(model, place, soc, work)
    H[X.WARMTH] = _warmth_loading(model, place, soc, block.celsius, polarisation_v, work)

    spreads = work.terms[TERM_800_S] - between(errors, place, knot, along, USUAL_LOAD)
    spreads /= max(between(errors, place, knot, along, LOAD_SPREAD), tuning.least_load_spread)
    H[X.LOAD] = H[X.MISFIT] * min(max(spreads, -tuning.most_load_spreads), tuning.most_load_spreads)
    white_v = tuning.white_misfits * H[X.MISFIT], tuning.white_polarisation * polarisation_v, H[X.WARMTH]
    return white_v[0] ** 2 + white_v[1] ** 2 + white_v[2] ** 2


@helper
def follow_strangeness(track: Track, model: Model, H: Floats) -> None:
    """Keep a mean of how far, from 0 to 1, the temperature, the load or the sampling is from training's."""
    tuning, watch, apart_c = model.tuning, track.watch, np.inf
    for knot_c in model.tables.knots_c:
        apart_c = min(apart_c, abs(track.block.celsius - knot_c))
    by_warmth = (apart_c - tuning.familiar_c) / (tuning.strange_c - tuning.familiar_c)
    by_load = (abs(H[X.LOAD]) / H[X.MISFIT] - 1) / (tuning.strange_load_spreads - 1)
    by_sampling = tuning.slow_strangeness if track.block.unseen_variance > 0 else 0.0
    pace = max(1 / (watch.n_updates + 1), tuning.strange_pace)
    watch.strangeness += pace * (min(max(by_warmth, by_load, by_sampling), 1.0) - watch.strangeness)
