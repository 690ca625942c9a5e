"""Nonlinear Kalman filters on any equivalent circuit."""

from typing import Any, ClassVar

import numpy as np

from socml._contract import Log, Rows, require_number
from socml._jit import Floats
from socml.cell import BaseCircuit
from socml.estimators._base import State, or_nan
from socml.estimators.filters._circuit_base import CircuitSOC
from socml.estimators.filters._kalman_steps import Tuning, extended, unscented

# For SOC, hysteresis, and the current of each pair in C-rate.
_VARIANCE_PER_S = (1e-10, 1e-8, 1e-7)
_START_DEVIATION = (0.05, 0.1, 0.1)


class CircuitFilter(CircuitSOC):
    _outputs: ClassVar[tuple[str, ...]] = ("soc", "soc_std")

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

    def _fit(self, log: Log, soc: Floats) -> None:
        require_number("process_noise", self.process_noise, 0)
        require_number("measurement_noise", self.measurement_noise, 0, above=True)
        super()._fit(log, soc)
        counts = 1, 1, self.circuit_._model.lags.shape[2] - 1
        self._Q = self.process_noise * np.repeat(_VARIANCE_PER_S, counts)
        self._P0 = np.diag(np.repeat(_START_DEVIATION, counts) ** 2)

    def _start(self) -> State:
        return {
            "x": np.r_[or_nan(self.initial_soc), np.nan, np.zeros(len(self._Q) - 2)],
            "P": self._P0.copy(),
            "last_rate": np.zeros(1),
        }

    def _filter(self, kernel: Any, state: State, rows: Rows, out: Floats) -> None:
        tuning = Tuning(self.capacity_ah_, self._Q, float(self.measurement_noise))
        kernel(state["x"], state["P"], state["last_rate"], self.circuit_._model, tuning, rows, out)


class ExtendedKalmanSOC(CircuitFilter):
    """An extended Kalman filter. It trusts the voltage less wherever the circuit fitted badly.

    `estimate` gives `soc` and the filter's own standard deviation, `soc_std`.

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

    Examples
    --------
    >>> import socml
    >>> cells = socml.datasets.load_sample()
    >>> ekf = socml.ExtendedKalmanSOC(socml.EquivalentCircuit(n_rc=2)).fit(cells.data, cells.target)
    >>> ekf.score(cells.data, cells.target) > 0.99
    True
    """

    def _advance(self, state: State, rows: Rows, out: Floats) -> None:
        self._filter(extended, state, rows, out)


class UnscentedKalmanSOC(CircuitFilter):
    """An unscented Kalman filter that carries on even if its covariance is not positive definite.

    Its parameters, attributes and `estimate` columns are those of `ExtendedKalmanSOC`.

    Examples
    --------
    >>> import socml
    >>> cells = socml.datasets.load_sample()
    >>> socml.UnscentedKalmanSOC().fit(cells.data, cells.target).score(cells.data, cells.target) > 0.99
    True
    """

    def _advance(self, state: State, rows: Rows, out: Floats) -> None:
        self._filter(unscented, state, rows, out)
