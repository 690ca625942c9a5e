"""Identifying a circuit together with the SOC of a log that has no labels.

Charge counted over a short piece of the log is exact, so only each piece's starting SOC is unknown. Those
starts, the capacity and the polarisation at the start of each run join the circuit's unknowns in one
Gauss-Newton search.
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
    LEAST_ERROR_V,
    MOST_SAMPLES,
    ProblemWithPrior,
    evidence,
    precisions,
)

# A piece holds at most this much throughput, in capacities. Over that, the count strays by this much SOC.
_PIECE_THROUGHPUT, _LINK_SD = 1.0, 0.005
_FULL_SD = 0.005
# The rated capacity over the true one.
_SCALE_MEAN, _SCALE_SD = 1.02, 0.1
_PAST_SD_C_RATE = 0.7
_N_STEPS, _BLOCK_S = 15, 5.0
# No step moves a start by much more than this, since the OCV curve bends.
_TRUSTED_SOC, _CHORD_SOC = 0.03, 0.01
# The first steps take the circuit to be this far off, so that starts are not pinned to its early errors.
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
        """The SOC at these rows, as a linear function of the starts and then the scale."""
        return sparse.hstack(
            [_picks(self.piece[rows], len(self.firsts)), self.gained[rows, None]], format="csr"
        )


class Located(NamedTuple):
    """A log labelled by the search. Its voltage is what it would have been had each run begun at rest."""

    problem: ProblemWithPrior
    soc_variance: float
    # Of the OCV at each knot.
    ocv_covariance: Floats


def _picks(columns: np.ndarray, width: int, values: Floats | float = 1.0) -> sparse.csr_array:
    rows = np.arange(len(columns))
    return sparse.csr_array((np.broadcast_to(values, len(rows)), (rows, columns)), (len(rows), width))


def _past_volts(tables: Tables, soc: Floats, celsius: Floats, elapsed_s: Floats) -> Floats:
    """What is left of the polarisation, had a steady C-rate of 1 flowed until the run began."""
    gains = read_table(tables.gains, tables.knots, tables.knots_c, soc, celsius)
    left = np.exp(-elapsed_s[:, None] / tables.lags[0, 0, 1:])
    return ((gains[:, PAIRS::2] + gains[:, PAIRS + 1 :: 2] / 2) * left).sum(axis=1)


class _Ties(NamedTuple):
    """What is known of the starts and the scale beside the voltage, as `rows @ places = targets`."""

    rows: sparse.csr_array
    targets: Floats
    deviations: Floats
    # The ties that may be plain wrong: those across a gap, and full charges.
    doubtful: np.ndarray
    # The ties between one piece's end and the next one's start.
    is_link: np.ndarray

    @classmethod
    def of(cls, log: Log, pieces: Pieces, full_rows: np.ndarray, full_soc: Floats) -> "_Ties":
        width, carried = len(pieces.firsts) + 1, pieces.firsts[~np.isin(pieces.firsts, log.edges)]
        links = _picks(pieces.piece[carried], width) - pieces.soc_rows(carried - 1)
        rows = sparse.vstack(
            [links, pieces.soc_rows(full_rows), _picks(np.array([width - 1]), width)], format="csr"
        )
        counts = len(carried), len(full_rows), 1
        doubtful = np.r_[log.rows.gap_s[carried] > 0, np.ones(len(full_rows), bool), False]
        targets = np.r_[np.zeros(len(carried)), full_soc, _SCALE_MEAN]
        deviations, is_link = (
            np.repeat([_LINK_SD, _FULL_SD, _SCALE_SD], counts),
            np.arange(len(targets)) < len(carried),
        )
        return cls(rows, targets, deviations, doubtful, is_link)

    def normal_equations(self, places: Floats) -> tuple[sparse.csr_array, Floats]:
        # A link misses by some charge. Counted as SOC, each miss would be a reason for a larger capacity.
        units = np.where(self.is_link, places[-1], 1.0)
        errors = (self.targets - self.rows @ places) / units
        by_scale = _picks(np.full(len(errors), len(places) - 1), len(places), self.is_link * errors)
        J = (self.rows + by_scale) * (1 / units)[:, None]
        weighted = J.T * (1 / (self.deviations**2 + self.doubtful * errors**2 / 2))
        return weighted @ J, weighted @ errors


def locate_runs(problem: ProblemWithPrior, full_rows: np.ndarray, full_soc: Floats) -> Located:
    """Search from `problem.soc` and `problem.start`. Rows that end a full charge anchor the scale."""
    log, prior, pieces = problem.log, problem.prior, Pieces.of(problem.log, problem.capacity_ah)
    n_circuit, n_places, n_runs = len(problem.start), len(pieces.firsts) + 1, len(log.edges) - 1
    starts = np.bincount(pieces.piece, problem.soc - pieces.gained) / np.bincount(pieces.piece)
    counted = replace(problem, soc=starts[pieces.piece] + pieces.gained)
    samples, rows = counted.samples(prior.tables, _BLOCK_S, MOST_SAMPLES)
    worth = evidence(samples, log.rows.step_s.sum() / len(rows))
    soc_rows, ties = pieces.soc_rows(rows), _Ties.of(log, pieces, full_rows, full_soc)
    within_block = samples.soc - counted.soc[rows]

    circuit, places, pasts = problem.start.copy(), np.r_[starts, 1.0], np.zeros(n_runs)
    damping = sparse.diags_array(
        np.r_[np.zeros(n_circuit), np.full(n_places, _TRUSTED_SOC**-2), np.zeros(n_runs)]
    )
    for least_v in np.geomspace(_FIRST_ERROR_V, LEAST_ERROR_V, _N_STEPS):
        tables, samples = prior.moved(circuit), samples._replace(soc=soc_rows @ places + within_block)
        past_v = _past_volts(tables, samples.soc, samples.temperature, pieces.elapsed_s[rows])
        errors_v = residuals(tables, samples) - pasts[pieces.run[rows]] * past_v
        below, above = (
            residuals(tables, samples._replace(soc=samples.soc + way * _CHORD_SOC)) for way in (-1, 1)
        )
        by_place = soc_rows * ((below - above) / (2 * _CHORD_SOC))[:, None]
        J = sparse.hstack(
            [prior.jacobian(tables, samples), by_place, _picks(pieces.run[rows], n_runs, past_v)], "csr"
        )
        weighted = J.T * (worth * precisions(tables, samples, errors_v, least_v))
        tied, pull = ties.normal_equations(places)
        known = sparse.block_diag([prior.precision, tied, sparse.eye_array(n_runs) / _PAST_SD_C_RATE**2])
        precision = weighted.tocsr() @ J + known
        gradient = weighted @ errors_v + np.r_[-prior.precision @ circuit, pull, -pasts / _PAST_SD_C_RATE**2]
        step = _factor(precision + damping).solve(gradient)
        moves = np.split(prior.limited(step) * step, [n_circuit, n_circuit + n_places])
        circuit, places, pasts = circuit + moves[0], places + moves[1], pasts + moves[2]

    soc = places[pieces.piece] + places[-1] * pieces.gained
    voltage = log.rows.voltage.copy()
    early = pieces.elapsed_s < 5 * prior.tables.lags.max()
    past_v = _past_volts(tables, soc[early], log.rows.temperature[early], pieces.elapsed_s[early])
    voltage[early] -= pasts[pieces.run[early]] * past_v
    rested = log._replace(rows=log.rows._replace(voltage=voltage))
    located = replace(
        problem, log=rested, soc=soc, capacity_ah=problem.capacity_ah / places[-1], start=circuit
    )

    # Only a little of the inverse is wanted: that of the OCV, and that of some of the labels.
    factor, some = _factor(precision + damping / 100), soc_rows[:: len(rows) // 50 + 1].toarray()
    labels = np.zeros((len(gradient), len(some)))
    labels[n_circuit : n_circuit + n_places] = some.T
    ocv_covariance = factor.solve(np.eye(len(gradient), prior.n_levels))[: prior.n_levels]
    return Located(located, float(np.mean(np.sum(labels * factor.solve(labels), axis=0))), ocv_covariance)


def _factor(precision: sparse.sparray) -> "sparse.linalg.SuperLU":
    return splu(sparse.csc_array(precision), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
