"""The fast identification: for given time constants a circuit is linear in its tables."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy.optimize import least_squares

from socml._data.contract import Log
from socml._utils.jit import Floats
from socml.cell._model import (
    HYSTERESIS,
    HYSTERESIS_SWING,
    KINETIC,
    LEVEL,
    PAIRS,
    Tables,
    trace_terms,
    voltages,
)
from socml.cell._tables import nearest_knot, read_table
from socml.cell.identification._smoothing import Samples, fit_tables, smooth_map

TIME_CONSTANT_RANGE_S = (0.5, 3000.0)
_LEVEL_SMOOTHING = 0.5
_MOST_SAMPLES = 60_000
_SAMPLES_FOR_TIME_CONSTANTS = 6_000
# Charge transfer, which saturates, is over in about a minute. Slower pairs stand for diffusion.
_KINETIC_RANGE_S = (5.0, 100.0)
_LEAST_ERROR_V = 2e-4
# How fast the error grows with the distance from any SOC that the log reached.
_UNSEEN_V_PER_SOC = 0.3


def blank_tables(knots: Floats, knots_c: Floats, taus_s: Floats, hysteresis: bool, kinetics: bool) -> Tables:
    """Tables that hold these time constants, and a small gain for each term that is to be fitted."""
    shape = len(knots), len(knots_c)
    used = np.ones(PAIRS + 2 * len(taus_s))
    used[KINETIC], used[HYSTERESIS] = kinetics, hysteresis
    used[PAIRS + 1 :: 2] = kinetics & (taus_s > _KINETIC_RANGE_S[0]) & (taus_s < _KINETIC_RANGE_S[1])
    gains, lags = np.tile(1e-12 * used, (*shape, 1)), np.tile([HYSTERESIS_SWING, *taus_s], (*shape, 1))
    return Tables(knots, knots_c, gains, lags, np.zeros((*shape, 1)))


@dataclass(frozen=True)
class Problem:
    """A labelled log, and the kind of circuit to fit to it."""

    log: Log
    soc: Floats
    capacity_ah: float
    knots: Floats
    knots_c: Floats
    hysteresis: bool
    kinetics: bool
    # The given OCV table, if any, and whether the fit may add a rising curve to it.
    ocv: Floats | None
    free_level: bool
    # The values of `smoothing` that are worth comparing.
    smoothings: ClassVar[tuple[float, ...]] = (2.0, 10.0, 50.0)

    def per_cell(self, series: float) -> "Problem":
        """The problem of one of this many cells in series."""
        log = self.log._replace(rows=self.log.rows._replace(voltage=self.log.rows.voltage / series))
        return replace(self, log=log, ocv=None if self.ocv is None else self.ocv / series)

    def blank(self, taus_s: Floats) -> Tables:
        return blank_tables(self.knots, self.knots_c, taus_s, self.hysteresis, self.kinetics)

    def samples(
        self, tables: Tables, block_s: float = 0.0, most: int = _MOST_SAMPLES
    ) -> tuple[Samples, np.ndarray]:
        """Means over blocks of rows, or else single rows, and the row at which each begins."""
        rows, terms = self.log.rows, trace_terms(tables, self.log, self.soc, self.capacity_ah)
        usable = np.flatnonzero(~np.isnan(rows.voltage))
        columns = self.soc[usable], rows.temperature[usable], terms[usable], rows.voltage[usable]
        if block_s:
            block = np.cumsum(rows.step_s + rows.gap_s)[usable] // block_s + np.searchsorted(
                self.log.edges, usable, "right"
            )
            firsts = np.flatnonzero(np.diff(block, prepend=-1))
            counts = np.diff(firsts, append=len(usable))
            soc, celsius, means, volts = ((np.add.reduceat(c, firsts).T / counts).T for c in columns)
            columns, usable = (soc, celsius, np.ascontiguousarray(means), volts), usable[firsts]
        # A regular stride could lock onto the period of a drive cycle.
        kept = np.sort(np.random.default_rng(0).permutation(len(usable))[:most])
        return Samples(*columns, np.ones(len(usable))).take(kept), usable[kept]

    def solve(self, blank: Tables, samples: Samples, smoothing: float = 1.0) -> Tables:
        used = blank.gains[0, 0] > 0
        terms, target = np.ascontiguousarray(samples.terms[:, used]), samples.target
        gains = np.zeros_like(blank.gains)
        if self.ocv is not None:
            gains[..., LEVEL] = self.ocv[..., 0]
            target = target - read_table(self.ocv, self.knots, self.knots_c, *samples[:2])[:, 0]
            terms[:, LEVEL] = self.free_level
        fitted = samples._replace(terms=terms, target=target)
        gains[..., used] += fit_tables(
            fitted,
            self.knots,
            self.knots_c,
            (_LEVEL_SMOOTHING, smoothing),
            rising=self.free_level,
            twins=True,
        )
        if self.ocv is None:
            _extend_level(gains[..., LEVEL], self.knots, self.soc)
        return blank._replace(gains=gains + blank.gains)


def _extend_level(level: Floats, knots: Floats, soc: Floats) -> None:
    """Beyond the SOC that the log reached, rise at least as steeply as the last tenth did."""
    first, last = np.searchsorted(knots, [soc.min(), soc.max()]).clip(1, len(knots) - 1) - [0, 1]
    for end, inward, beyond in (first, 0.1, knots < knots[first]), (last, -0.1, knots > knots[last]):
        inner = np.abs(knots - knots[end] - inward).argmin()
        if inner != end and first < last:
            slope = (level[inner] - level[end]) / (knots[inner] - knots[end])
            line = level[end] + slope * (knots[beyond, None] - knots[end])
            level[beyond] = np.minimum(level[beyond], line) if inward > 0 else np.maximum(level[beyond], line)


def residuals(tables: Tables, samples: Samples) -> Floats:
    return samples.target - voltages(tables, samples.soc, samples.temperature, samples.terms)


def fit_time_constants(problem: Problem, n_pairs: int) -> Floats:
    """Variable projection: search the time constants, with the tables solved afresh for each guess."""

    def misfit(log_taus: Floats) -> Floats:
        blank = start._replace(lags=problem.blank(np.exp(log_taus)).lags)
        samples, _ = problem.samples(blank, most=_SAMPLES_FOR_TIME_CONSTANTS)
        return 1e3 * residuals(problem.solve(blank, samples), samples)

    guess = np.geomspace(2, 1000, 2 * n_pairs + 1)[1::2]
    if n_pairs == 0:
        return guess
    start, bounds = problem.blank(guess), np.log(TIME_CONSTANT_RANGE_S)
    found = least_squares(
        misfit,
        np.log(guess),
        bounds=bounds,
        diff_step=1e-2,
        loss="soft_l1",
        f_scale=3,
        ftol=2e-3,
        max_nfev=10,
    )
    return np.sort(np.exp(found.x))


def error_table(tables: Tables, samples: Samples, errors_v: Floats, *terms: Floats) -> Floats:
    """The logarithm of the errors' typical size over SOC and temperature, then what each term adds to it."""
    knots, knots_c = tables.knots, tables.knots_c
    size = np.log(np.abs(errors_v) + _LEAST_ERROR_V)
    table = smooth_map(samples, size, knots, knots_c, *terms)
    # The mean logarithm of a normal error's size is 0.635 below the logarithm of its deviation.
    error_v = np.exp(np.clip(table[..., :1], *np.quantile(size, [0.1, 0.995])) + 0.635)
    nearest = nearest_knot(knots_c, samples.temperature)
    for j in range(len(knots_c)):
        seen = samples.soc[nearest == j] if (nearest == j).any() else samples.soc
        unseen = np.maximum(seen.min() - knots, knots - seen.max()).clip(0)
        error_v[:, j, 0] = np.hypot(error_v[:, j, 0], _UNSEEN_V_PER_SOC * unseen)
    return np.concatenate([np.log(error_v), table[..., 1:]], axis=2)


def reweighted(tables: Tables, samples: Samples) -> Samples:
    """Weigh down the regions that fit badly, and single samples that are far off."""
    errors_v = residuals(tables, samples)
    table = error_table(tables, samples, errors_v)
    usual_v = np.exp(read_table(table, tables.knots, tables.knots_c, *samples[:2])[:, 0])
    return samples._replace(weight=1 / np.maximum(usual_v, np.abs(errors_v) / 3))


def identify(problem: Problem, taus_s: Floats) -> Tables:
    blank = problem.blank(taus_s)
    samples, _ = problem.samples(blank)
    return problem.solve(blank, reweighted(problem.solve(blank, samples), samples))
