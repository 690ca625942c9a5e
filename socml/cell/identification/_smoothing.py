"""Smoothed least squares for a target that is a sum of terms, each times a table over SOC and temperature."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import solveh_banded

from socml._utils.jit import Floats, jit
from socml.cell._tables import locate, locate_temperature

_ACTIVE_SET_ROUNDS = 6
_TYPICAL_SPACING_C = 20.0


class Samples(NamedTuple):
    soc: Floats
    temperature: Floats
    terms: Floats
    target: Floats
    weight: Floats

    def take(self, index: np.ndarray | slice) -> "Samples":
        return Samples(*(column[index] for column in self))


@jit
def _normal_equations(samples: Samples, knots: Floats, knots_c: Floats) -> tuple[Floats, Floats]:
    """Unknowns run over SOC, then temperature, then term. Row i of the band starts at the diagonal."""
    n_terms, n_c = samples.terms.shape[1], len(knots_c)
    band = np.zeros((len(knots) * n_c * n_terms, (2 * n_c + 1) * n_terms))
    moment = np.zeros(len(band))
    width = min(n_c, 2) * n_terms
    row = np.empty((2, width))
    for k in range(len(samples.soc)):
        cold, _, fraction = locate_temperature(knots_c, samples.temperature[k])
        knot, along = locate(knots, samples.soc[k])
        along = min(max(along, 0.0), 1.0)
        for j in range(width):
            value = (
                samples.terms[k, j] * (1 - fraction)
                if j < n_terms
                else samples.terms[k, j - n_terms] * fraction
            )
            row[0, j], row[1, j] = value * (1 - along), value * along
        for side in range(2):
            for i in range(width):
                unknown, value = ((knot + side) * n_c + cold) * n_terms + i, samples.weight[k] * row[side, i]
                if value == 0:
                    continue
                moment[unknown] += value * samples.target[k]
                for j in range(i, width):
                    band[unknown, j - i] += value * row[side, j]
                if side == 0:
                    for j in range(width):
                        band[unknown, n_c * n_terms + j - i] += value * row[1, j]
    return band, moment


def _difference(n: int) -> Floats:
    return np.diff(np.eye(n), axis=0)


class _Roughness(NamedTuple):
    """Penalties on one table, each as the upper triangle of a matrix over SOC, then temperature."""

    ocv: sparse.coo_array
    ocv_ridge: sparse.coo_array
    coefficient: sparse.coo_array


# A fit solves many times on the same knots, and building these takes longer than a small solve.
@lru_cache(maxsize=16)
def _roughness(soc_knots: tuple[float, ...], knots_c: tuple[float, ...]) -> _Roughness:
    """The penalty on bends along SOC, and on differences of shape between neighbouring temperatures."""
    knots = np.array(soc_knots)
    steps = np.diff(knots)
    first = _difference(len(knots))
    bend = np.diff(first / steps[:, None], axis=0) * np.minimum(steps[1:], steps[:-1])[:, None]
    # Voltage and resistance change fastest near the ends, so smoothness is asked less of there.
    bend *= np.clip(np.minimum(knots[1:-1], 1 - knots[1:-1]) / 0.15, 0.1, 1)[:, None]
    n_c, along = len(knots_c), sparse.eye_array(len(knots))
    # The nearer two temperatures, the less their tables may differ.
    across = _difference(n_c) * np.maximum(_TYPICAL_SPACING_C / np.diff(knots_c), 1.0)[:, None] ** 2
    curvature, slope = sparse.coo_array(bend.T @ bend), sparse.coo_array(first.T @ first)
    same, unlike = sparse.eye_array(n_c), sparse.coo_array(across.T @ across)
    # The OCV may bend far more freely than the resistances may.
    ocv = sparse.kron(curvature, 3e-4 * same) + sparse.kron(0.03 * slope + 1e-4 * along, unlike)
    coefficient = sparse.kron(0.3 * curvature + 0.01 * slope + 3e-6 * along, same)
    coefficient += sparse.kron(0.03 * slope + 3e-5 * along, unlike)
    ocv_ridge = sparse.kron(1e-7 * slope + 1e-12 * along, same)
    # A product of dense blocks stores zeros, and some of them lie outside the band.
    penalties = [sparse.triu(one, format="csr") for one in (ocv, ocv_ridge, coefficient)]
    for one in penalties:
        one.eliminate_zeros()
    return _Roughness(*(one.tocoo() for one in penalties))


def _add_penalties(
    band: Floats, roughness: _Roughness, sizes: Floats, smoothing: tuple[float, float], coupled: bool
) -> None:
    n_terms, (ocv_smoothing, coefficient_smoothing) = len(sizes), smoothing
    by_term = band.reshape(-1, n_terms, band.shape[1])

    def add(term: int, penalty: sparse.coo_array, weight: float) -> None:
        by_term[penalty.row, term, (penalty.col - penalty.row) * n_terms] += weight * penalty.data

    add(0, roughness.ocv, ocv_smoothing)
    add(0, roughness.ocv_ridge, 1.0)
    for term in range(1, n_terms):
        add(term, roughness.coefficient, coefficient_smoothing * sizes[term])
    if coupled:
        spring = 1e-4 * coefficient_smoothing * sizes[1:3].min()
        by_term[:, 1:3, 0] += spring
        by_term[:, 1, 1] -= spring


def fit_tables(
    samples: Samples,
    knots: Floats,
    knots_c: Floats,
    smoothing: tuple[float, float],
    *,
    rising: bool,
    coupled: bool = False,
) -> Floats:
    """Return tables of shape (SOC knots, temperature knots, terms).

    Term 0 must be the constant 1. Its table rises with SOC if `rising`, and the others are never negative.
    `smoothing` multiplies the penalties on term 0 and on the others. With `coupled`, a penalty draws the
    tables of terms 1 and 2 together, so that either one fills in where the other has no data.
    """
    shape = len(knots), len(knots_c), samples.terms.shape[1]
    weight = samples.weight * (shape[0] * shape[1] / samples.weight.sum())
    band, moment = _normal_equations(samples._replace(weight=weight), knots, knots_c)
    sizes = weight @ samples.terms**2 / weight.sum()
    if coupled:
        sizes[1:3] = np.maximum(sizes[1:3], 0.02 * sizes[1:3].max())
    sizes[sizes == 0] = 1.0
    _add_penalties(band, _roughness(tuple(knots), tuple(knots_c)), sizes, smoothing, coupled)

    # An active-set method: each violated constraint becomes a large quadratic penalty in the next round.
    min_rise = 0.01 * np.diff(knots)[:, None]
    tables = np.zeros(shape)
    negative, falling = np.zeros(shape, bool), np.zeros((shape[0] - 1, shape[1]), bool)
    for _ in range(_ACTIVE_SET_ROUNDS):
        stiff, pull = band.reshape(*shape, -1).copy(), moment.reshape(shape).copy()
        stiff[..., 0] += 1e3 * sizes * negative
        spring = 1e3 * falling
        stiff[:-1, :, 0, 0] += spring
        stiff[1:, :, 0, 0] += spring
        stiff[:-1, :, 0, shape[1] * shape[2]] -= spring
        pull[:-1, :, 0] -= spring * min_rise
        pull[1:, :, 0] += spring * min_rise
        tables = solveh_banded(stiff.reshape(band.shape).T, pull.ravel(), lower=True).reshape(shape)
        was = negative, falling
        negative = (tables < 0) & (np.arange(shape[2]) > 0)
        falling = (np.diff(tables[..., 0], axis=0) < min_rise) & rising
        if np.array_equal(negative, was[0]) and np.array_equal(falling, was[1]):
            break
    tables[negative] = 0.0
    if rising:
        ramp = 0.005 * knots[:, None]
        tables[..., 0] = np.maximum.accumulate(tables[..., 0] - ramp) + ramp
    return tables


def smooth_map(at: Samples, values: Floats, knots: Floats, knots_c: Floats, *terms: Floats) -> Floats:
    """A strongly smoothed table of the values at these samples, and then one table for each further term."""
    ones = np.ones(len(values))
    samples = Samples(at.soc, at.temperature, np.column_stack([ones, *terms]), values, ones)
    return fit_tables(samples, knots, knots_c, (500.0, 500.0), rising=False)
