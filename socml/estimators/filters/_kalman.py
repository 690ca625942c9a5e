"""Nonlinear Kalman filters on any equivalent circuit."""

from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar

import numpy as np
from sklearn.frozen import FrozenEstimator

from socml._data.clock import Rows
from socml._data.contract import Log
from socml._utils.checks import check_shape, require_number
from socml._utils.jit import Floats
from socml._utils.ranges import FINITE_OR_NAN, Range
from socml.cell import Tables
from socml.cell.identification import Problem, cross_fit, make_folds, reweighted, trials
from socml.estimators._base import State, Step, or_nan
from socml.estimators.circuits import BaseCircuit
from socml.estimators.filters._circuit_base import CircuitSOC
from socml.estimators.filters._kalman_steps import FIRST_PAIR, SOC, Tuning, extended, unscented
from socml.estimators.filters._snapshot import restore_snapshot, take_snapshot

# For SOC, hysteresis, and the current of each pair in C-rate.
_VARIANCE_PER_S = (1e-10, 1e-8, 1e-7)
_INITIAL_STD = (0.05, 0.1, 0.1)
# `soc_std` is scaled up until the ±2σ interval covers this fraction of the held-out rows.
_COVERED, _STD_SCALE_LIMITS = 0.99, (1.0, 20.0)
# The errors within a run are correlated, and validation sees few runs. A new run can be worse than all.
_NEW_RUN_MARGIN = 1.4
_VALIDATION_SAMPLES = 20_000


class CircuitFilter(CircuitSOC):
    _outputs: ClassVar[tuple[str, ...]] = ("soc", "soc_std")
    _state_ranges: ClassVar[Mapping[str, Range]] = {"x": FINITE_OR_NAN}

    def __init__(
        self,
        circuit: BaseCircuit | None = None,
        *,
        process_noise: float = 1.0,
        measurement_noise: float = 1.0,
        initial_soc: float | None = None,
        capacity_ah: float | None = None,
        ocv: Any = None,
    ) -> None:
        self.circuit = circuit
        self.process_noise = process_noise
        self.measurement_noise = measurement_noise
        self.initial_soc = initial_soc
        self.capacity_ah = capacity_ah
        self.ocv = ocv

    def _check_settings(self) -> None:
        require_number("process_noise", self.process_noise, 0)
        require_number("measurement_noise", self.measurement_noise, 0, above=True)

    def _fit(self, log: Log, soc: Floats) -> None:
        super()._fit(log, soc)
        counts = 1, 1, self.circuit_._model.time_constants.shape[2] - 1
        self._Q = self.process_noise * np.repeat(_VARIANCE_PER_S, counts)
        self._P0 = np.diag(np.repeat(_INITIAL_STD, counts) ** 2)
        self._std_scale = 1.0
        if "soc_std" in self._outputs and not isinstance(self.circuit, FrozenEstimator):
            self._std_scale = self._calibrate_std(log, soc)

    def _calibrate_std(self, log: Log, soc: Floats) -> float:
        """Find the scale of `soc_std` by cross-validation, refitting a circuit of this kind for each fold."""
        tables = self.circuit_._model
        problem = Problem(log, soc, self._cell_ah, tables.knots, tables.knots_c, False, False, None, True)
        in_use = tables.coefficients.any(axis=(0, 1))
        blank = tables._replace(coefficients=np.broadcast_to(1e-12 * in_use, tables.coefficients.shape))
        samples, first_rows = problem.samples(blank, max_samples=_VALIDATION_SAMPLES)
        samples = reweighted(tables, samples)
        fold, needed_scales = make_folds(problem, samples, first_rows), []
        for trial in trials(problem, cross_fit(problem, blank, samples, fold, 1.0), fold, first_rows, 1):
            rows, state = log.rows.take(trial.rows), self._start()
            state["x"][SOC] = np.nan
            out = np.empty((len(rows.current), len(self._outputs)))
            for piece, circuit in trial.pieces:
                self._filter(circuit, self._tuning(), state, rows.take(piece), out[piece])
            found, std = out.T
            error = np.abs(found.clip(0, 1) - soc[trial.rows].clip(0, 1))
            needed_scales.append(error / np.fmax(2 * std, 1e-9))
        scale = _NEW_RUN_MARGIN * np.quantile(np.concatenate(needed_scales), _COVERED)
        return float(np.clip(scale, *_STD_SCALE_LIMITS))

    def _start(self) -> State:
        return {
            "x": np.r_[or_nan(self.initial_soc), np.nan, np.zeros(len(self._Q) - FIRST_PAIR)],
            "P": self._P0.copy(),
            "last_rate": np.zeros(1),
        }

    def _tuning(self) -> Tuning:
        return Tuning(self._cell_ah, self._Q, float(self.measurement_noise), self._std_scale)

    def _filter(self, tables: Tables, tuning: Tuning, state: State, rows: Rows, out: Floats) -> None:
        extended(state["x"], state["P"], state["last_rate"], tables, tuning, rows, out)

    def _stepper(self) -> Step:
        return partial(self._filter, self.circuit_._model, self._tuning())

    def _check_fitted_state(self) -> None:
        super()._check_fitted_state()
        n_states = 1 + self._check_circuit()[-1]
        check_shape("_Q", self._Q, n_states)
        check_shape("_P0", self._P0, n_states, n_states)
        require_number("_std_scale", self._std_scale, 0, above=True)

    def _from_format_1(self, state: State) -> State:
        return state | {"_band_scale": 1.0} if "_Q" in state else state


class ExtendedKalmanSOC(CircuitFilter):
    """An extended Kalman filter. Its measurement noise is the circuit's error at each SOC and temperature.

    `estimate` gives `soc` and its standard deviation, `soc_std`. That is the filter's own, scaled up in
    `fit` so that the ±2σ interval covers held-out rows. With a frozen circuit it is not scaled. It is at
    most 0.29, which means that nothing is known of SOC.

    Parameters
    ----------
    circuit : EquivalentCircuit or MultiModelCircuit, optional
        It is cloned and identified in `fit`, unless it is fitted and wrapped in scikit-learn's
        `FrozenEstimator`. The default has three pairs, hysteresis and kinetics.
    process_noise, measurement_noise : float, default=1.0
        Multipliers of the covariances Q and R. Raise the first to follow the voltage more closely.
    initial_soc : float, optional
        The SOC at which every run starts. By default it is read from the first voltage.
    capacity_ah : float, optional
        Learned by default.
    ocv : array or DataFrame, optional
        See `EquivalentCircuit`. Learned by default.

    Attributes
    ----------
    circuit_ : EquivalentCircuit or MultiModelCircuit
    capacity_ah_ : float

    See Also
    --------
    SOCEstimator : A bank of such filters, which also estimates ageing and the sensors' errors.
    UnscentedKalmanSOC : The same model, with sigma points in place of a Jacobian.

    References
    ----------
    X. Lai, D. Qiao, Y. Zheng and L. Zhou, "A Fuzzy State-of-Charge Estimation Algorithm Combining
    Ampere-Hour and an Extended Kalman Filter for Li-Ion Batteries Based on Multi-Model Global
    Identification", 2018.

    Examples
    --------
    >>> import socml
    >>> cells = socml.datasets.load_sample()
    >>> ekf = socml.ExtendedKalmanSOC(socml.EquivalentCircuit(n_rc=2)).fit(cells.data, cells.target)
    >>> ekf.score(cells.data, cells.target) > 0.99
    True
    """

    def _take_snapshot(self, state: State) -> bytes:
        return take_snapshot(state, self._identity, self.capacity_ah_)

    def _restore_snapshot(self, state: State, snapshot: bytes) -> None:
        restore_snapshot(state, snapshot, self._identity, self.capacity_ah_)


class UnscentedKalmanSOC(CircuitFilter):
    """An unscented Kalman filter that keeps running even if its covariance is not positive definite.

    Its parameters, attributes and `estimate` columns are those of `ExtendedKalmanSOC`.

    See Also
    --------
    ExtendedKalmanSOC : The same model, linearised. It is faster.

    References
    ----------
    G. L. Plett, "Battery Management Systems, Volume II: Equivalent-Circuit Methods", Artech House.

    Examples
    --------
    >>> import socml
    >>> cells = socml.datasets.load_sample()
    >>> socml.UnscentedKalmanSOC().fit(cells.data, cells.target).score(cells.data, cells.target) > 0.99
    True
    """

    def _filter(self, tables: Tables, tuning: Tuning, state: State, rows: Rows, out: Floats) -> None:
        unscented(state["x"], state["P"], state["last_rate"], tables, tuning, rows, out)
