"""Identifying a circuit together with the SOC of a log that has no labels.

Coulomb counting is nearly exact over a short piece of the log, so only the initial SOC of each piece is
unknown. One Gauss-Newton search finds those initial SOCs, the capacity, the initial polarisation of each run
and the circuit. The *SOC unknowns* are the pieces' initial SOCs, and then the rated capacity over the true
one, which is called the scale.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from socml._data.contract import Log
from socml._utils.jit import Floats
from socml.cell._model import PAIRS, Tables
from socml.cell._tables import read_table
from socml.cell.identification._least_squares import residuals
from socml.cell.identification._with_prior import (
    MAX_SAMPLES,
    MIN_ERROR_V,
    ProblemWithPrior,
    precisions,
    sample_weights,
)

# The maximum throughput of a piece, in capacities, and the standard deviation of counting over it.
_PIECE_THROUGHPUT, _LINK_SD = 1.0, 0.005
_FULL_SD = 0.005
# The rated capacity over the true one.
_SCALE_MEAN, _SCALE_SD = 1.02, 0.05
_INITIAL_SD_C_RATE = 0.7
_N_STEPS, _BLOCK_S = 15, 5.0
# Damping limits each step in SOC to about this much, since the OCV curve is nonlinear.
_TRUSTED_SOC, _CHORD_SOC = 0.03, 0.01
# The first steps assume this much model error, so that the SOC does not adapt to an early, poor circuit.
_FIRST_ERROR_V = 0.02


class Pieces(NamedTuple):
    """For each row: its piece, its run, the rated capacities gained in the piece, and the time in the run."""

    piece: np.ndarray
    run: np.ndarray
    gained: Floats
    elapsed_s: Floats
    # For each piece, its first row.
    firsts: np.ndarray

    @classmethod
    def of(cls, log: Log, capacity_ah: float) -> "Pieces":
        rows, moved = log.rows, log.rows.charge_ah / capacity_ah
        begins = (np.diff(np.abs(moved).cumsum() // _PIECE_THROUGHPUT, prepend=0) > 0) | (rows.gap_s > 0)
        begins[log.edges[:-1]] = True
        piece, firsts = begins.cumsum() - 1, np.flatnonzero(begins)
        run = np.repeat(np.arange(len(log.edges) - 1), np.diff(log.edges))
        total, clock_s = moved.cumsum(), (rows.step_s + rows.gap_s).cumsum()
        return cls(
            piece, run, total - (total - moved)[firsts][piece], clock_s - clock_s[log.edges[run]], firsts
        )

    def soc_rows(self, rows: np.ndarray) -> sparse.csr_array:
        """The SOC at these rows, as a linear function of the SOC unknowns."""
        return sparse.hstack(
            [_picks(self.piece[rows], len(self.firsts)), self.gained[rows, None]], format="csr"
        )


class SocFit(NamedTuple):
    """A log with its estimated SOC. The initial polarisation of each run is removed from its voltage."""

    problem: ProblemWithPrior
    soc_variance: float
    # The relative standard deviation of the capacity.
    capacity_sd: float
    # Of the OCV at each knot.
    ocv_covariance: Floats


def _picks(columns: np.ndarray, width: int, values: Floats | float = 1.0) -> sparse.csr_array:
    rows = np.arange(len(columns))
    return sparse.csr_array((np.broadcast_to(values, len(rows)), (rows, columns)), (len(rows), width))


def _initial_polarisation_v(tables: Tables, soc: Floats, celsius: Floats, elapsed_s: Floats) -> Floats:
    """The polarisation that remains, if a steady 1C had flowed until the run began."""
    coefficients = read_table(tables.coefficients, tables.knots, tables.knots_c, soc, celsius)
    decay = np.exp(-elapsed_s[:, None] / tables.time_constants[0, 0, 1:])
    return ((coefficients[:, PAIRS::2] + coefficients[:, PAIRS + 1 :: 2] / 2) * decay).sum(axis=1)


class _Constraints(NamedTuple):
    """The soft constraints on the SOC unknowns, as `rows @ soc_unknowns = targets`."""

    rows: sparse.csr_array
    targets: Floats
    sds: Floats
    # The constraints that get a robust loss, since they may be wrong: gaps, full charges and the nameplate.
    is_robust: np.ndarray
    # The constraints between the end of one piece and the beginning of the next.
    is_link: np.ndarray

    @classmethod
    def of(cls, log: Log, pieces: Pieces, full_rows: np.ndarray, full_soc: Floats) -> "_Constraints":
        width, carried = len(pieces.firsts) + 1, pieces.firsts[~np.isin(pieces.firsts, log.edges)]
        links = _picks(pieces.piece[carried], width) - pieces.soc_rows(carried - 1)
        rows = sparse.vstack(
            [links, pieces.soc_rows(full_rows), _picks(np.array([width - 1]), width)], format="csr"
        )
        counts = len(carried), len(full_rows), 1
        is_robust = np.r_[log.rows.gap_s[carried] > 0, np.ones(len(full_rows) + 1, bool)]
        targets = np.r_[np.zeros(len(carried)), full_soc, _SCALE_MEAN]
        sds, is_link = (
            np.repeat([_LINK_SD, _FULL_SD, _SCALE_SD], counts),
            np.arange(len(targets)) < len(carried),
        )
        return cls(rows, targets, sds, is_robust, is_link)

    def normal_equations(self, soc_unknowns: Floats) -> tuple[sparse.csr_array, Floats]:
        # Measure a link's residual as charge. Measured as SOC, it would bias the capacity upwards.
        units = np.where(self.is_link, soc_unknowns[-1], 1.0)
        errors = (self.targets - self.rows @ soc_unknowns) / units
        by_scale = _picks(
            np.full(len(errors), len(soc_unknowns) - 1), len(soc_unknowns), self.is_link * errors
        )
        J = (self.rows + by_scale) * (1 / units)[:, None]
        weighted = J.T * (1 / (self.sds**2 + self.is_robust * errors**2 / 2))
        return weighted @ J, weighted @ errors


def identify_with_soc(problem: ProblemWithPrior, full_rows: np.ndarray, full_soc: Floats) -> SocFit:
    """Search from `problem.soc` and `problem.start`. The rows that end a full charge anchor the SOC."""
    log, prior, pieces = problem.log, problem.prior, Pieces.of(problem.log, problem.capacity_ah)
    n_circuit, n_soc_unknowns, n_runs = len(problem.start), len(pieces.firsts) + 1, len(log.edges) - 1
    initial_soc = np.bincount(pieces.piece, problem.soc - pieces.gained) / np.bincount(pieces.piece)
    counted = replace(problem, soc=initial_soc[pieces.piece] + pieces.gained)
    samples, rows = counted.samples(prior.tables, _BLOCK_S, MAX_SAMPLES)
    weights = sample_weights(samples, log.rows.step_s.sum() / len(rows))
    soc_rows, constraints = pieces.soc_rows(rows), _Constraints.of(log, pieces, full_rows, full_soc)
    within_block = samples.soc - counted.soc[rows]

    circuit, soc_unknowns, initial_rates = problem.start.copy(), np.r_[initial_soc, 1.0], np.zeros(n_runs)
    damping = sparse.diags_array(
        np.r_[np.zeros(n_circuit), np.full(n_soc_unknowns, _TRUSTED_SOC**-2), np.zeros(n_runs)]
    )
    for min_v in np.geomspace(_FIRST_ERROR_V, MIN_ERROR_V, _N_STEPS):
        tables, samples = prior.moved(circuit), samples._replace(soc=soc_rows @ soc_unknowns + within_block)
        polarisation_v = _initial_polarisation_v(
            tables, samples.soc, samples.temperature, pieces.elapsed_s[rows]
        )
        errors_v = residuals(tables, samples) - initial_rates[pieces.run[rows]] * polarisation_v
        below, above = (
            residuals(tables, samples._replace(soc=samples.soc + way * _CHORD_SOC)) for way in (-1, 1)
        )
        by_soc = soc_rows * ((below - above) / (2 * _CHORD_SOC))[:, None]
        J = sparse.hstack(
            [prior.jacobian(tables, samples), by_soc, _picks(pieces.run[rows], n_runs, polarisation_v)], "csr"
        )
        weighted = J.T * (weights * precisions(tables, samples, errors_v, min_v))
        constrained, pull = constraints.normal_equations(soc_unknowns)
        known = sparse.block_diag(
            [prior.precision, constrained, sparse.eye_array(n_runs) / _INITIAL_SD_C_RATE**2]
        )
        precision = weighted.tocsr() @ J + known
        gradient = (
            weighted @ errors_v
            + np.r_[-prior.precision @ circuit, pull, -initial_rates / _INITIAL_SD_C_RATE**2]
        )
        step = _factor(precision + damping).solve(gradient)
        moves = np.split(prior.limited(step) * step, [n_circuit, n_circuit + n_soc_unknowns])
        circuit, soc_unknowns, initial_rates = (
            circuit + moves[0],
            soc_unknowns + moves[1],
            initial_rates + moves[2],
        )

    soc = soc_unknowns[pieces.piece] + soc_unknowns[-1] * pieces.gained
    voltage = log.rows.voltage.copy()
    early = pieces.elapsed_s < 5 * prior.tables.time_constants.max()
    polarisation_v = _initial_polarisation_v(
        tables, soc[early], log.rows.temperature[early], pieces.elapsed_s[early]
    )
    voltage[early] -= initial_rates[pieces.run[early]] * polarisation_v
    rested = log._replace(rows=log.rows._replace(voltage=voltage))
    with_soc = replace(
        problem, log=rested, soc=soc, capacity_ah=problem.capacity_ah / soc_unknowns[-1], start=circuit
    )

    # Only parts of the posterior covariance are needed: those of the OCV, the capacity and some of the SOCs.
    factor, some = _factor(precision + damping / 100), soc_rows[:: len(rows) // 50 + 1].toarray()
    selectors = np.zeros((len(gradient), len(some)))
    selectors[n_circuit : n_circuit + n_soc_unknowns] = some.T
    ocv_covariance = factor.solve(np.eye(len(gradient), prior.n_ocv_knots))[: prior.n_ocv_knots]
    scale = np.eye(1, len(gradient), n_circuit + n_soc_unknowns - 1)[0]
    capacity_sd = float(np.sqrt(scale @ factor.solve(scale)) / soc_unknowns[-1])
    soc_variance = float(np.mean(np.sum(selectors * factor.solve(selectors), axis=0)))
    return SocFit(with_soc, soc_variance, capacity_sd, ocv_covariance)


def _factor(precision: sparse.sparray) -> "sparse.linalg.SuperLU":
    return splu(sparse.csc_array(precision), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
