"""Identification by least squares. For given time constants, a circuit is linear in its tables."""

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
    OCV,
    PAIRS,
    Tables,
    trace_terms,
    voltages,
)
from socml.cell._tables import nearest_knot, read_table
from socml.cell.identification._smoothing import Samples, fit_tables, smooth_map

TIME_CONSTANT_RANGE_S = (0.5, 3000.0)
_OCV_SMOOTHING = 0.5
_MAX_SAMPLES = 60_000
_SAMPLES_FOR_TIME_CONSTANTS = 6_000
# Charge transfer is nonlinear and ends within about a minute. Slower pairs represent diffusion.
_KINETIC_RANGE_S = (5.0, 100.0)
_MIN_ERROR_V = 2e-4
# How fast the error grows with the distance from any SOC that the log reached.
_UNSEEN_V_PER_SOC = 0.3


def blank_tables(knots: Floats, knots_c: Floats, taus_s: Floats, hysteresis: bool, kinetics: bool) -> Tables:
    """Tables with these time constants. A tiny coefficient marks each term that is to be fitted."""
    shape = len(knots), len(knots_c)
    used = np.ones(PAIRS + 2 * len(taus_s))
    used[KINETIC], used[HYSTERESIS] = kinetics, hysteresis
    used[PAIRS + 1 :: 2] = kinetics & (taus_s > _KINETIC_RANGE_S[0]) & (taus_s < _KINETIC_RANGE_S[1])
    coefficients, time_constants = (
        np.tile(1e-12 * used, (*shape, 1)),
        np.tile([HYSTERESIS_SWING, *taus_s], (*shape, 1)),
    )
    return Tables(knots, knots_c, coefficients, time_constants, np.zeros((*shape, 1)))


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
    free_ocv: bool
    # The values of `smoothing` that are worth comparing.
    smoothings: ClassVar[tuple[float, ...]] = (2.0, 10.0, 50.0)

    def per_cell(self, series: float) -> "Problem":
        """The problem of one of this many cells in series."""
        log = self.log._replace(rows=self.log.rows._replace(voltage=self.log.rows.voltage / series))
        return replace(self, log=log, ocv=None if self.ocv is None else self.ocv / series)

    def blank(self, taus_s: Floats) -> Tables:
        return blank_tables(self.knots, self.knots_c, taus_s, self.hysteresis, self.kinetics)

    def samples(
        self, tables: Tables, block_s: float = 0.0, max_samples: int = _MAX_SAMPLES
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
        kept = np.sort(np.random.default_rng(0).permutation(len(usable))[:max_samples])
        return Samples(*columns, np.ones(len(usable))).take(kept), usable[kept]

    def solve(self, blank: Tables, samples: Samples, smoothing: float = 1.0) -> Tables:
        used = blank.coefficients[0, 0] > 0
        terms, target = np.ascontiguousarray(samples.terms[:, used]), samples.target
        coefficients = np.zeros_like(blank.coefficients)
        if self.ocv is not None:
            coefficients[..., OCV] = self.ocv[..., 0]
            target = target - read_table(self.ocv, self.knots, self.knots_c, *samples[:2])[:, 0]
            terms[:, OCV] = self.free_ocv
        fitted = samples._replace(terms=terms, target=target)
        coefficients[..., used] += fit_tables(
            fitted,
            self.knots,
            self.knots_c,
            (_OCV_SMOOTHING, smoothing),
            rising=self.free_ocv,
            coupled=True,
        )
        if self.ocv is None:
            _extend_ocv(coefficients[..., OCV], self.knots, self.soc)
        return blank._replace(coefficients=coefficients + blank.coefficients)


def _extend_ocv(ocv_v: Floats, knots: Floats, soc: Floats) -> None:
    """Beyond the SOC that the log reached, rise at least as steeply as the last tenth did."""
    first, last = np.searchsorted(knots, [soc.min(), soc.max()]).clip(1, len(knots) - 1) - [0, 1]
    for end, inward, beyond in (first, 0.1, knots < knots[first]), (last, -0.1, knots > knots[last]):
        inner = np.abs(knots - knots[end] - inward).argmin()
        if inner != end and first < last:
            slope = (ocv_v[inner] - ocv_v[end]) / (knots[inner] - knots[end])
            line = ocv_v[end] + slope * (knots[beyond, None] - knots[end])
            ocv_v[beyond] = np.minimum(ocv_v[beyond], line) if inward > 0 else np.maximum(ocv_v[beyond], line)


def residuals(tables: Tables, samples: Samples) -> Floats:
    return samples.target - voltages(tables, samples.soc, samples.temperature, samples.terms)


def fit_time_constants(problem: Problem, n_pairs: int) -> Floats:
    """Variable projection: search over the time constants, and solve for the tables at each candidate."""

    def errors_mv(log_taus: Floats) -> Floats:
        blank = start._replace(time_constants=problem.blank(np.exp(log_taus)).time_constants)
        samples, _ = problem.samples(blank, max_samples=_SAMPLES_FOR_TIME_CONSTANTS)
        return 1e3 * residuals(problem.solve(blank, samples), samples)

    initial = np.geomspace(2, 1000, 2 * n_pairs + 1)[1::2]
    if n_pairs == 0:
        return initial
    start, bounds = problem.blank(initial), np.log(TIME_CONSTANT_RANGE_S)
    found = least_squares(
        errors_mv,
        np.log(initial),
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
    size = np.log(np.abs(errors_v) + _MIN_ERROR_V)
    table = smooth_map(samples, size, knots, knots_c, *terms)
    # For a normal error, the mean of log |error| is 0.635 below the log of the standard deviation.
    error_v = np.exp(np.clip(table[..., :1], *np.quantile(size, [0.1, 0.995])) + 0.635)
    nearest = nearest_knot(knots_c, samples.temperature)
    for j in range(len(knots_c)):
        seen = samples.soc[nearest == j] if (nearest == j).any() else samples.soc
        unseen = np.maximum(seen.min() - knots, knots - seen.max()).clip(0)
        error_v[:, j, 0] = np.hypot(error_v[:, j, 0], _UNSEEN_V_PER_SOC * unseen)
    return np.concatenate([np.log(error_v), table[..., 1:]], axis=2)


def reweighted(tables: Tables, samples: Samples) -> Samples:
    """Reduce the weight of regions that fit badly, and of single outliers."""
    errors_v = residuals(tables, samples)
    table = error_table(tables, samples, errors_v)
    typical_v = np.exp(read_table(table, tables.knots, tables.knots_c, *samples[:2])[:, 0])
    return samples._replace(weight=1 / np.maximum(typical_v, np.abs(errors_v) / 3))


def identify(problem: Problem, taus_s: Floats) -> Tables:
    blank = problem.blank(taus_s)
    samples, _ = problem.samples(blank)
    return problem.solve(blank, reweighted(problem.solve(blank, samples), samples))
