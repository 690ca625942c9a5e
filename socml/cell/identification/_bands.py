"""Identifying a circuit separately in each SOC band with a general optimiser, after Lai et al. (2018)."""

from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from socml._utils.jit import Floats, jit
from socml.cell._model import CHARGE, DISCHARGE, HYSTERESIS, OCV, PAIRS, Tables, settle, trace_terms
from socml.cell._tables import nearest_knot, read_table
from socml.cell.identification._least_squares import TIME_CONSTANT_RANGE_S, Problem
from socml.optimize import minimize

# A band's parameters. Each pair then adds its resistance and the logarithm of its time constant.
_CHARGE, _DISCHARGE, _SLOPE, _HYSTERESIS, _LOG_SWING, _PAIRS = range(6)
# The columns of a band's rows. The hysteresis and RC states on entering the band come last.
_STEP, _RATE, _DEPTH, _EXCESS, _ENTERS, _STATES = range(6)
_POPULATION = 30
_MIN_ROWS = 20
_EDGE_SOC = 5e-4


def band_knots(knots: Floats, n_bands: int) -> Floats:
    """Add a knot just either side of each band's edge, so that a table can step there."""
    edges = np.linspace(0, 1, n_bands + 1)[1:-1]
    clear = (np.abs(knots[:, None] - edges) > 4 * _EDGE_SOC).all(axis=1)
    return np.sort(np.r_[knots[clear], edges - _EDGE_SOC, edges + _EDGE_SOC])


@jit
def _voltage_errors(candidates: Floats, rows: Floats) -> Floats:
    """Each candidate's voltage error at each row. Its pairs are taken from fastest to slowest."""
    out = np.zeros((len(candidates), len(rows)))
    states = np.zeros(rows.shape[1] - _STATES)
    for n, values in enumerate(candidates):
        coefficients, time_constants = values[_HYSTERESIS::2].copy(), np.exp(values[_LOG_SWING::2])
        order = 1 + np.argsort(time_constants[1:])
        coefficients[1:], time_constants[1:] = coefficients[order], time_constants[order]
        for k in range(len(rows)):
            rate = rows[k, _RATE]
            volts = rate * values[_CHARGE if rate > 0 else _DISCHARGE] - values[_SLOPE] * rows[k, _DEPTH]
            for j in range(len(states)):
                if rows[k, _ENTERS]:
                    states[j] = rows[k, _STATES + j]
                elif coefficients[j] != 0:
                    settle(states, j, time_constants[j], rate, rows[k, _STEP])
                volts += coefficients[j] * states[j]
            if not np.isnan(rows[k, _EXCESS]):
                out[n, k] = volts - rows[k, _EXCESS]
    return out


def _bounds(rows: Floats, n_pairs: int, hysteresis: bool, pngv: bool) -> Floats:
    """Limits from the band's own voltage steps and polarisation, so that they suit any cell."""
    rate, excess_v, depth = rows[~np.isnan(rows[:, _EXCESS])][:, [_RATE, _EXCESS, _DEPTH]].T
    size = max(np.sqrt(np.mean(rate**2)), 0.02)
    jumps, whole = np.diff(rate), np.sqrt(np.mean(excess_v**2)) / size + 1e-4
    stepped = jumps @ np.diff(excess_v) / max(jumps @ jumps, 1e-12)
    shows_r0 = jumps @ jumps > size**2 and stepped > 0
    r0 = (
        (0.5 * stepped, 1.5 * stepped if n_pairs else 2 * max(whole, stepped)) if shows_r0 else (0, 2 * whole)
    )
    rest_v = np.sqrt(np.mean((excess_v - shows_r0 * stepped * rate) ** 2)) + 1e-4
    slope = 2 * rest_v / max(np.ptp(depth), 0.01)
    swing = np.log([0.002, 0.2 if hysteresis else 0.002])
    pair = [(0, 2 * rest_v / max(abs(rate.mean()), size / 2)), np.log(TIME_CONSTANT_RANGE_S)]
    return np.array([r0, r0, (0, slope * pngv), (0, rest_v * hysteresis), swing, *pair * n_pairs])


def _search(
    rows: Floats, bounds: Floats, found: list[Floats], optimizer: str, n_evaluations: int, rng: Any
) -> Floats:
    """Search from a generic starting point and from the values found for recent bands, the best first."""
    free = bounds[:, 1] > bounds[:, 0]

    def filled(points: Floats) -> Floats:
        candidates = np.tile(bounds[:, 0], (len(points), 1))
        candidates[:, free] = points
        return candidates

    def rmse(points: Floats) -> Floats:
        return np.sqrt(np.mean(_voltage_errors(filled(points), rows) ** 2, axis=1))

    # Pairs that start alike would stay alike under a gradient method, so spread their time constants.
    fraction = np.full(len(bounds), 0.25)
    fraction[[_CHARGE, _DISCHARGE]] = 0.5
    fraction[_PAIRS + 1 :: 2] = np.linspace(0, 1, len(bounds) - _PAIRS + 1)[1::2]
    initial = bounds[:, 0] + fraction * np.ptp(bounds, axis=1)
    initial_points = np.clip([initial, *found[-_POPULATION // 3 :]], *bounds.T)[:, free]
    initial_points = initial_points[np.argsort(rmse(initial_points))]
    if optimizer == "least_squares":
        best = least_squares(
            lambda point: 1e3 * _voltage_errors(filled(point[None]), rows)[0],
            initial_points[0],
            bounds=bounds[free].T,
            x_scale=np.ptp(bounds[free], axis=1),
            max_nfev=30,
        ).x
    else:
        best = minimize(
            rmse,
            bounds[free],
            method=optimizer,
            population_size=_POPULATION,
            n_generations=max(n_evaluations // _POPULATION, 1),
            vectorized=True,
            x0=initial_points,
            # Moth-flame optimisation explores until late, so a long time without progress does not mean
            # convergence.
            stall_generations=None if optimizer == "mfo" else 40,
            tolerance=1e-6,
            random_state=rng,
        ).x
    values = filled(best[None])[0]
    pairs = values[_PAIRS:].reshape(-1, 2)
    pairs[:] = pairs[np.argsort(pairs[:, 1])]
    return values


def identify_bands(
    problem: Problem, start: Tables, n_bands: int, *, pngv: bool, optimizer: str, n_evaluations: int, rng: Any
) -> Tables:
    """Keep the OCV of `start` and identify the other values, from the highest band to the lowest.

    Each band passes its hysteresis and RC states to the next, so a poor first band would spoil the others.
    There are therefore two sweeps, with half of the budget each. A band with too few rows keeps the values of
    `start`.
    """
    (step_s, current, voltage, celsius, gap_s, *_), soc = problem.log.rows, problem.soc
    tables = start._replace(
        coefficients=start.coefficients.copy(), time_constants=start.time_constants.copy()
    )
    knots, coefficients, n_pairs = tables.knots, tables.coefficients, tables.time_constants.shape[2] - 1
    band_of_row, band_of_knot = (np.clip(s * n_bands // 1, 0, n_bands - 1) for s in (soc, knots))
    nearest = nearest_knot(tables.knots_c, celsius)
    found: list[Floats] = []
    for j, _, band in product(range(len(tables.knots_c)), range(2), reversed(range(n_bands))):
        if band == n_bands - 1:
            coefficients[:, j, OCV] = start.coefficients[:, j, OCV]
        index = np.flatnonzero((band_of_row == band) & (nearest == j))
        if np.isfinite(voltage[index]).sum() < _MIN_ROWS:
            continue
        terms = trace_terms(tables, problem.log, soc, problem.capacity_ah)[index]
        top = min((band + 1) / n_bands, soc[index].max())
        ocv_v = read_table(coefficients, knots, tables.knots_c, soc[index], celsius[index])[:, OCV]
        enters = (np.diff(index, prepend=-2) > 1) | np.isin(index, problem.log.edges) | (gap_s[index] > 0)
        signals = (
            step_s[index],
            current[index] / problem.capacity_ah,
            top - soc[index],
            voltage[index] - ocv_v,
        )
        rows = np.column_stack([*signals, enters, terms[:, HYSTERESIS], terms[:, PAIRS::2]])
        bounds = _bounds(rows, n_pairs, problem.hysteresis, pngv)
        found.append(values := _search(rows, bounds, found, optimizer, n_evaluations // 2, rng))
        inside = band_of_knot == band
        coefficients[inside, j, CHARGE], coefficients[inside, j, DISCHARGE] = (
            values[_CHARGE],
            values[_DISCHARGE],
        )
        coefficients[inside, j, HYSTERESIS], coefficients[inside, j, PAIRS::2] = (
            values[_HYSTERESIS],
            values[_PAIRS::2],
        )
        tables.time_constants[inside, j] = np.exp(values[_LOG_SWING::2])
        # The PNGV capacitor integrates current just as SOC does, so its voltage is a curve over SOC.
        coefficients[:, j, OCV] -= values[_SLOPE] * (top - knots).clip(0, top - band / n_bands)
    return tables
