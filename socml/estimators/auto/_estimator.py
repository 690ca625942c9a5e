"""The recommended estimator."""

from typing import Any

import numpy as np

from socml._checks import require_number
from socml._clock import Rows
from socml._contract import Log
from socml._jit import Floats
from socml.cell import EquivalentCircuit
from socml.estimators._base import BaseSOC, State, Step, or_nan
from socml.estimators.auto._format_1 import upgrade_model, upgrade_state
from socml.estimators.auto._learn import learn
from socml.estimators.auto._model import Model
from socml.estimators.auto._state import N_PAIRS, TIME_CONSTANTS_S, Work
from socml.estimators.auto._track import OUTPUTS, follow, start


class SOCEstimator(BaseSOC):
    """The recommended estimator: a bank of Kalman filters on a circuit that it learns, with no settings.

    Each filter stands for one start (an SOC, rested or in use) and one state of affairs (as in training, a
    sensor offset, an aged cell). The voltage weighs them against each other. `fit` learns how far to trust
    the circuit, and how wide to make the band, from training runs that it holds out in turn.

    `estimate` gives `soc`, `soc_std`, the tracked `capacity_ah`, `soh` (that capacity over the fitted one)
    and `current_offset`, the amperes by which the sensor reads high.

    Parameters
    ----------
    voltage_trust : float, default=1.0
        Divides the circuit's learned error. Above 1 follows the voltage more, and below 1 the current.
    initial_soc : float, optional
        The SOC at which every run starts. A start that the voltage contradicts is overruled.
    capacity_ah : float, optional
        The capacity of the cell in the training logs. Learned by default.
    ocv : array or DataFrame, optional
        See `EquivalentCircuit`. Learned by default.

    Attributes
    ----------
    circuit_ : EquivalentCircuit
    capacity_ah_ : float

    Examples
    --------
    >>> import socml
    >>> cells = socml.datasets.load_sample()
    >>> test = cells.cycle == "US06"
    >>> model = socml.SOCEstimator().fit(cells.data[~test], cells.target[~test])
    >>> soc, std = model.predict(cells.data[test], return_std=True)
    >>> bool(abs(soc - cells.target[test]).mean() < 0.005)
    True
    """

    _outputs = OUTPUTS

    def __init__(
        self,
        *,
        voltage_trust: float = 1.0,
        initial_soc: float | None = None,
        capacity_ah: float | None = None,
        ocv: Any = None,
    ) -> None:
        self.voltage_trust = voltage_trust
        self.initial_soc = initial_soc
        self.capacity_ah = capacity_ah
        self.ocv = ocv

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Estimate SOC, from 0 to 1, at each row of X. With `return_std`, return its deviation too."""
        out = self._run(X)
        return (out[:, 0].copy(), out[:, 1].copy()) if return_std else out[:, 0].copy()

    def _fit(self, log: Log, soc: Floats) -> None:
        require_number("voltage_trust", self.voltage_trust, 0, above=True)
        circuit = EquivalentCircuit(
            hysteresis=True, kinetics=True, time_constants_s=TIME_CONSTANTS_S, ocv=self.ocv
        )
        series = max(round(np.nanmedian(log.rows.voltage) / 3.7), 1)
        log = log._replace(rows=log.rows._replace(voltage=log.rows.voltage / series))
        model = learn(circuit._problem(log, soc, self._cell_ah), self.voltage_trust)
        model.cell["series"] = series
        tables = model.tables._replace(
            gains=series * model.tables.gains, log_error=model.tables.log_error + np.log(series)
        )
        self.circuit_ = circuit._keep(tables, tables.gains[..., :1], log, self._cell_ah)
        self._learned = model.as_saved()

    def _model(self) -> Model:
        return Model.from_saved(self._learned, self.circuit_._model)

    def _start(self) -> State:
        return start(self._model(), or_nan(self.initial_soc))

    def _stepper(self) -> Step:
        model, work = self._model(), Work.new()

        def step(state: State, rows: Rows, out: Floats) -> None:
            follow(state["bank"], state["track"], model, work, rows, out)

        return step

    def _check_fitted_state(self) -> None:
        self._check_circuit(N_PAIRS)
        self._model().check_shapes()

    def _usual_step_s(self) -> float:
        return self._model().cell["usual_step_s"].item()

    def _from_format_1(self, state: State) -> State:
        learned = {"_learned": upgrade_model(state["_learned"])} if "_learned" in state else {}
        return type(self)().get_params() | state | learned

    def _state_from_format_1(self, state: State) -> State:
        return upgrade_state(state)
