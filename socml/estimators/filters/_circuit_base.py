"""The base of the estimators that use an equivalent circuit."""

from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator

from socml._data.contract import Log
from socml._utils.jit import Floats, helper, jit
from socml.cell import Place, Tables, rested_hysteresis, soc_at, write_terms
from socml.estimators._base import BaseSOC
from socml.estimators.circuits import BaseCircuit, EquivalentCircuit

# The SOC that is reported until the first voltage arrives.
UNKNOWN_SOC = 0.5


class CircuitSOC(BaseSOC):
    """Identifies `circuit_` in `fit`: the `circuit` argument where there is one, or else the default."""

    ocv: Any

    def _default_circuit(self) -> EquivalentCircuit:
        return EquivalentCircuit(hysteresis=True, kinetics=True, time_constants_s=(10, 60, 400))

    def _check_settings(self) -> None:
        """Check the settings that the kernel takes, in `fit` and when a model file is loaded."""

    def _fit(self, log: Log, soc: Floats) -> None:
        self._check_settings()
        given = getattr(self, "circuit", None)
        if isinstance(given, FrozenEstimator):
            self.circuit_ = given.estimator
            self._envelope["capacity_ah"] = self.circuit_.capacity_ah_
            return
        if given is not None and not isinstance(given, BaseCircuit):
            raise ValueError(f"circuit is {given!r}. Give an EquivalentCircuit or a MultiModelCircuit.")
        circuit = self._default_circuit() if given is None else clone(given)
        if self.ocv is not None:
            circuit.set_params(ocv=self.ocv)
        if getattr(self, "capacity_ah", None) is None and circuit.capacity_ah is not None:
            self._envelope["capacity_ah"] = float(circuit.capacity_ah)
        self.circuit_ = circuit._fit(log, soc, self._envelope["capacity_ah"])

    def _check_fitted_state(self) -> None:
        super()._check_fitted_state()
        self._check_settings()
        self._check_circuit()


@helper
def start_at_rest(
    tables: Tables, place: Place, rate: float, volts: float, states: Floats, terms: Floats
) -> float:
    """Read SOC from a run's first voltage, and set the circuit's states to those of a rested cell."""
    states[:] = 0.0
    for hysteresis in (1.0, -1.0):
        states[0] = hysteresis
        write_terms(rate, states, tables.coefficients, terms)
        soc = soc_at(tables, place, terms, volts)
        if rested_hysteresis(soc) == hysteresis:
            break
    return np.minimum(np.maximum(soc, 0.0), 1.0)


@jit
def soc_at_rest(tables: Tables, place: Place, rate: float, volts: float) -> float:
    """`start_at_rest`, for an estimator that does not keep the circuit's states."""
    states, terms = np.empty(tables.time_constants.shape[2]), np.empty(tables.coefficients.shape[2])
    return start_at_rest(tables, place, rate, volts, states, terms)
