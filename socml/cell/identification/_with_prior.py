"""Identifying a circuit with the datasheet as its prior, by Gauss-Newton.

The unknowns are the OCV curve's difference from the family's mean at each knot, and the logarithm of each
coefficient over the datasheet's, on a coarser grid. Both have Gaussian priors, so whatever the log does not
determine keeps the datasheet's value.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from socml._utils.jit import Floats
from socml.cell._chemistry import Datasheet
from socml.cell._model import CHARGE, DISCHARGE, HYSTERESIS, OCV, Tables
from socml.cell._tables import read_table
from socml.cell.identification._least_squares import Problem, residuals
from socml.cell.identification._smoothing import Samples

_COEFFICIENT_KNOTS = np.array([0.0, 0.03, 0.07, 0.12, 0.2, 0.35, 0.55, 0.75, 0.9, 1.0])
# The standard deviations of a coefficient's logarithm: the part that all coefficients share, its own part,
# and its variation over SOC and over temperature.
_SHARED_SD, _OWN_SD, _BY_SOC_SD, _BY_TEMPERATURE_SD = 0.6, 0.6, 0.3, 0.4
_SOC_LENGTH, _TEMPERATURE_LENGTH_C = 0.4, 25.0
# Charge and discharge resistance differ by no more than about this.
_DIRECTION_SD = 0.15
# A circuit's error is correlated over about this much throughput, so the samples within it count as one.
_ERROR_THROUGHPUT, _IDLE_C_RATE = 0.02, 0.05
# The error returns whenever the cell passes through the same region of SOC and temperature in the same
# direction. So all the passes through a region together count as no more than this many.
_REGION_SOC, _REGION_C, _MAX_PASSES = 0.05, 15.0, 2.0
# The voltage sensor of the log may have an offset, which the fitted OCV curve then includes.
_SENSOR_SD_V = 0.01
_MAX_LOG_STEP = 0.7
MAX_SAMPLES, MIN_ERROR_V = 15_000, 0.002
_MIN_SLOPE_V = 0.005


def interpolation_matrix(knots: Floats, values: Floats) -> sparse.csr_array:
    """The weights with which linear interpolation reads each value from the knots."""
    if len(knots) == 1:
        return sparse.csr_array(np.ones((len(values), 1)))
    place = np.interp(values, knots, np.arange(len(knots)))
    low = np.minimum(place.astype(int), len(knots) - 2)
    weights, columns = np.c_[low + 1 - place, place - low].ravel(), np.c_[low, low + 1].ravel()
    return sparse.csr_array((weights, columns, np.arange(0, len(weights) + 1, 2)), (len(values), len(knots)))


def _row_products(*factors: sparse.csr_array) -> sparse.csr_array:
    """Row by row, the Kronecker product of matrices that each have as many entries in every row."""
    n_rows, width = factors[0].shape[0], 1
    values, columns = np.ones((n_rows, 1)), np.zeros((n_rows, 1), int)
    for factor in factors:
        values = (values[:, :, None] * factor.data.reshape(n_rows, 1, -1)).reshape(n_rows, -1)
        columns = (columns[:, :, None] * factor.shape[1] + factor.indices.reshape(n_rows, 1, -1)).reshape(
            n_rows, -1
        )
        width *= factor.shape[1]
    return sparse.csr_array(
        (values.ravel(), columns.ravel(), values.shape[1] * np.arange(n_rows + 1)), (n_rows, width)
    )


class Prior(NamedTuple):
    """The datasheet's tables, and the precision of the unknowns that move them."""

    tables: Tables
    # The columns of the coefficients that the circuit uses, except for the OCV.
    columns: np.ndarray
    precision: Floats

    @classmethod
    def of(cls, datasheet: Datasheet, blank: Tables) -> "Prior":
        knots, knots_c, used = blank.knots, blank.knots_c, blank.coefficients[0, 0] > 0
        tables = datasheet.tables(blank)
        columns = np.flatnonzero(used)[1:]
        # Resistance changes fastest and most near empty, so distance is measured in the root of SOC.
        root, low = np.sqrt(_COEFFICIENT_KNOTS), 1 + 2 * np.exp(-_COEFFICIENT_KNOTS / 0.1)
        by_soc = _BY_SOC_SD**2 * np.outer(low, low) * np.exp(-np.abs(root[:, None] - root) / _SOC_LENGTH)
        by_temperature = _BY_TEMPERATURE_SD**2 * np.exp(
            -0.5 * ((knots_c[:, None] - knots_c) / _TEMPERATURE_LENGTH_C) ** 2
        )
        by_temperature += 1e-3 * np.eye(len(knots_c))
        varying = np.kron(by_soc, 1 + by_temperature / _BY_TEMPERATURE_SD**2 / 2) + np.kron(
            np.ones_like(by_soc), by_temperature
        )
        kind, resists = np.where(columns == DISCHARGE, CHARGE, columns), columns != HYSTERESIS
        same, shared = 1.0 * (kind[:, None] == kind), 1.0 * np.outer(resists, resists)
        ones = np.ones_like(varying)
        covariance = np.kron(_OWN_SD**2 * ones + varying, same) + np.kron(
            _SHARED_SD**2 * ones + varying / 2, shared
        )
        covariance += np.kron(_DIRECTION_SD**2 * (ones + varying), np.eye(len(columns)))
        return cls(
            tables,
            columns,
            linalg.block_diag(
                linalg.inv(datasheet.ocv_prior(knots)[1] + _SENSOR_SD_V**2), linalg.inv(covariance)
            ),
        )

    @property
    def n_ocv_knots(self) -> int:
        return len(self.tables.knots)

    def moved(self, unknowns: Floats) -> Tables:
        knots, coefficients = self.tables.knots, self.tables.coefficients.copy()
        logs = interpolation_matrix(_COEFFICIENT_KNOTS, knots) @ unknowns[self.n_ocv_knots :].reshape(
            len(_COEFFICIENT_KNOTS), -1
        )
        coefficients[..., self.columns] *= np.exp(logs.reshape(*coefficients.shape[:2], -1))
        coefficients[..., OCV] += unknowns[: self.n_ocv_knots, None]
        return self.tables._replace(coefficients=coefficients)

    def jacobian(self, tables: Tables, samples: Samples) -> sparse.csr_array:
        """The change of each sample's voltage with each unknown."""
        where, n = (samples.soc, samples.temperature), len(samples.soc)
        volts = (read_table(tables.coefficients, tables.knots, tables.knots_c, *where) * samples.terms)[
            :, self.columns
        ]
        every = np.tile(np.arange(len(self.columns)), n), len(self.columns) * np.arange(n + 1)
        by_coefficient = _row_products(
            interpolation_matrix(_COEFFICIENT_KNOTS, samples.soc),
            interpolation_matrix(tables.knots_c, samples.temperature),
            sparse.csr_array((volts.ravel(), *every)),
        )
        return sparse.hstack([interpolation_matrix(tables.knots, samples.soc), by_coefficient], format="csr")

    def limited(self, step: Floats) -> float:
        """The fraction of a step to take, since the voltage is far from linear in the log coefficients."""
        return min(_MAX_LOG_STEP / max(np.abs(step[self.n_ocv_knots : len(self.precision)]).max(), 1e-9), 1.0)


def rising(tables: Tables) -> Tables:
    ramp = _MIN_SLOPE_V * tables.knots[:, None]
    ocv_v = tables.coefficients[..., OCV] - ramp
    lower, upper = np.minimum.accumulate(ocv_v[::-1])[::-1], np.maximum.accumulate(ocv_v)
    tables.coefficients[..., OCV] = (lower + upper) / 2 + ramp
    return tables


def sample_weights(samples: Samples, seconds_each: float) -> Floats:
    """Each sample's weight, as a fraction of that of a sample with an independent error."""
    rate = samples.terms[:, CHARGE] + samples.terms[:, DISCHARGE]
    throughput = (np.minimum(np.abs(rate), np.abs(rate).mean()) + _IDLE_C_RATE) * seconds_each / 3600
    weights = np.minimum(throughput / _ERROR_THROUGHPUT, 1.0)
    conditions = np.c_[samples.soc // _REGION_SOC, samples.temperature // _REGION_C, rate > 0]
    _, region = np.unique(conditions, axis=0, return_inverse=True)
    passes = np.bincount(region, weights) * _ERROR_THROUGHPUT / _REGION_SOC
    return weights / np.maximum(passes / _MAX_PASSES, 1.0)[region]


def precisions(tables: Tables, samples: Samples, errors_v: Floats, min_v: float) -> Floats:
    """One over each sample's variance: that of its region of SOC and temperature, and more for an outlier."""
    region = np.searchsorted(_COEFFICIENT_KNOTS[1:-1], samples.soc) * len(tables.knots_c)
    region += np.abs(samples.temperature[:, None] - tables.knots_c).argmin(axis=1)
    # The mean absolute value of a normal error is 0.8 of its standard deviation.
    typical_v = np.bincount(region, np.abs(errors_v))[region] / np.bincount(region)[region] / 0.8
    return 1 / (min_v**2 + typical_v**2 + (errors_v / 2) ** 2)


@dataclass(frozen=True)
class ProblemWithPrior(Problem):
    """A labelled log and its battery's datasheet."""

    prior: Prior
    # The unknowns from which a search starts.
    start: Floats
    smoothings = (1.0,)  # The prior does the smoothing.

    def fit(self, samples: Samples, n_steps: int) -> tuple[Floats, Floats]:
        """The unknowns, and their precision."""
        samples = samples.take(np.arange(0, len(samples.soc), len(samples.soc) // MAX_SAMPLES + 1))
        unknowns = self.start.copy()
        weights = sample_weights(samples, self.log.rows.step_s.sum() / len(samples.soc))
        for _ in range(n_steps):
            tables = self.prior.moved(unknowns)
            errors_v, J = residuals(tables, samples), self.prior.jacobian(tables, samples)
            weighted = J.T * (weights * precisions(tables, samples, errors_v, MIN_ERROR_V))
            precision = (weighted @ J).toarray() + self.prior.precision
            step = linalg.solve(
                precision, weighted @ errors_v - self.prior.precision @ unknowns, assume_a="pos"
            )
            unknowns += self.prior.limited(step) * step
        return unknowns, precision

    def solve(self, blank: Tables, samples: Samples, smoothing: float = 1.0) -> Tables:
        return rising(self.prior.moved(self.fit(samples, n_steps=2)[0]))
