"""Ampere-hour counting."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from socml._data.clock import Rows
from socml._utils.jit import Floats, jit
from socml._utils.ranges import FINITE_OR_NAN, Range
from socml.cell import Tables, locate_temperature
from socml.estimators._base import State, or_nan
from socml.estimators.filters._circuit_base import UNKNOWN_SOC, CircuitSOC, soc_at_rest


@jit
def _count(soc: float, tables: Tables, capacity_ah: float, rows: Rows, out: Floats) -> float:
    for k in range(len(out)):
        rate = rows.current[k] / capacity_ah
        soc += rate * rows.step_s[k] / 3600
        if np.isnan(soc) and not np.isnan(rows.voltage[k]):
            place = locate_temperature(tables.knots_c, rows.temperature[k])
            soc = soc_at_rest(tables, place, rate, rows.voltage[k])
        out[k, 0] = UNKNOWN_SOC if np.isnan(soc) else soc
    return soc


class CoulombCounter(CircuitSOC):
    """Adds up the current, from an initial SOC that is given or read from each run's first voltage.

    It never corrects itself, so an error in the initial SOC, the current or the capacity stays.

    Parameters
    ----------
    capacity_ah : float, optional
        Learned by default.
    initial_soc : float, optional
        The SOC at which every run starts.
    ocv : array or DataFrame, optional
        The curve from which the initial SOC is read; see `EquivalentCircuit`. Learned by default.

    Attributes
    ----------
    capacity_ah_ : float
    circuit_ : EquivalentCircuit

    See Also
    --------
    ExtendedKalmanSOC : Corrects the count from the voltage.
    reference_soc : Counts charge from a full charge, to label a log.

    References
    ----------
    G. L. Plett, "Battery Management Systems, Volume II: Equivalent-Circuit Methods", Artech House.

    Examples
    --------
    >>> import socml
    >>> cells = socml.datasets.load_sample()
    >>> round(socml.CoulombCounter().fit(cells.data, cells.target).capacity_ah_, 1)
    7.5
    """

    _state_ranges: ClassVar[Mapping[str, Range]] = {"soc": FINITE_OR_NAN}

    def __init__(
        self, capacity_ah: float | None = None, *, initial_soc: float | None = None, ocv: Any = None
    ) -> None:
        self.capacity_ah = capacity_ah
        self.initial_soc = initial_soc
        self.ocv = ocv

    def _start(self) -> State:
        return {"soc": np.array(or_nan(self.initial_soc))}

    def _advance(self, state: State, rows: Rows, out: Floats) -> None:
        state["soc"][()] = _count(float(state["soc"]), self.circuit_._model, self._cell_ah, rows, out)
