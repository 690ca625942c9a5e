"""SOC and health by recursive least squares (Rozaqi et al., 2017)."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from socml._data.clock import Rows
from socml._data.contract import Log
from socml._utils.checks import check_number, check_shape, require_number
from socml._utils.jit import Floats
from socml._utils.ranges import FINITE_OR_NAN, Range
from socml.cell import DISCHARGE, read_table
from socml.cell.identification import Samples, fit_tables
from socml.estimators._base import State, or_nan
from socml.estimators.circuits import EquivalentCircuit
from socml.estimators.filters._circuit_base import CircuitSOC
from socml.estimators.filters._rls_steps import Tuning, start, track

_FACTORS = ("forgetting_a1", "forgetting_r0", "forgetting_b1", "forgetting_ocv")


class RecursiveLeastSquaresSOC(CircuitSOC):
    """Tracks the OCV and a one-pair circuit online, and from them SOC and health (Rozaqi et al., 2017).

    `estimate` gives `soc`, `ocv_v`, `r0_ohm`, `rp_ohm`, `cp_f`, `soh` and `predicted_v`, the voltage that was
    expected before the row's own was read. `soh` compares R0 with that of the cell seen in `fit`, at the same
    SOC and temperature, so fit on a new cell. It starts each run at 1 and moves when the current steps.

    Parameters
    ----------
    forgetting_ocv, forgetting_r0, forgetting_a1, forgetting_b1 : float
        From 0 to 1, for the OCV, R0, the pair's time constant and its capacitance. A lower factor follows
        changes sooner, and noise more.
    forgetting : float, optional
        Run the ordinary RLS, with this one factor in place of the four.
    count_charge : bool, default=True
        Move the OCV along its curve by the charge of each step. Without it, as in the paper, SOC comes from
        the voltage alone, and `forgetting_ocv` should be 0.5 or less.
    end_of_life : float, default=2.0
        The multiple of a new cell's R0 at which `soh` reaches 0.
    initial_soc : float, optional
        The SOC at which every run starts. By default it is read from the first voltage.
    capacity_ah : float, optional
        Learned by default.
    ocv : array or DataFrame, optional
        See `EquivalentCircuit`. Learned by default.

    Attributes
    ----------
    circuit_ : EquivalentCircuit
        The new cell.
    capacity_ah_ : float

    See Also
    --------
    SOCEstimator : Estimates health as the remaining capacity, and not from the resistance.
    PSOSearchCV, GASearchCV : The searchers with which the paper tunes the forgetting factors.

    References
    ----------
    L. Rozaqi, E. Rijanto and S. Kanarachos, "Comparison between RLS-GA and RLS-PSO for Li-ion battery SOC
    and SOH estimation: A simulation study", 2017.

    Examples
    --------
    >>> import socml
    >>> cells = socml.datasets.load_sample()
    >>> found = socml.RecursiveLeastSquaresSOC().fit(cells.data, cells.target).estimate(cells.data)
    >>> list(found.columns)
    ['soc', 'ocv_v', 'r0_ohm', 'rp_ohm', 'cp_f', 'soh', 'predicted_v']
    >>> bool(found["soh"].median() > 0.9)
    True
    """

    _outputs: ClassVar[tuple[str, ...]] = ("soc", "ocv_v", "r0_ohm", "rp_ohm", "cp_f", "soh", "predicted_v")
    _state_ranges: ClassVar[Mapping[str, Range]] = {"cell": FINITE_OR_NAN}

    def __init__(
        self,
        *,
        forgetting_ocv: float = 0.97,
        forgetting_r0: float = 0.99,
        forgetting_a1: float = 0.9999,
        forgetting_b1: float = 0.9999,
        forgetting: float | None = None,
        count_charge: bool = True,
        end_of_life: float = 2.0,
        initial_soc: float | None = None,
        capacity_ah: float | None = None,
        ocv: Any = None,
    ) -> None:
        self.forgetting_ocv = forgetting_ocv
        self.forgetting_r0 = forgetting_r0
        self.forgetting_a1 = forgetting_a1
        self.forgetting_b1 = forgetting_b1
        self.forgetting = forgetting
        self.count_charge = count_charge
        self.end_of_life = end_of_life
        self.initial_soc = initial_soc
        self.capacity_ah = capacity_ah
        self.ocv = ocv

    def _default_circuit(self) -> EquivalentCircuit:
        return EquivalentCircuit(n_rc=1)

    def _check_settings(self) -> None:
        for name in _FACTORS:
            require_number(name, getattr(self, name), 0, 1)
        check_number("forgetting", self.forgetting, 0, 1)
        require_number("end_of_life", self.end_of_life, 1, above=True)

    def _fit(self, log: Log, soc: Floats) -> None:
        super()._fit(log, soc)
        self._new_r0 = np.ones_like(self.circuit_._model.log_error)
        self._new_r0 = self._r0_multiples(log)

    def _r0_multiples(self, log: Log) -> Floats:
        """The R0 that RLS finds on the new cell, over the circuit's. They can differ by a fifth."""
        knots, knots_c, coefficients, *_ = self.circuit_._model
        out = np.empty((log.edges[-1], len(self._outputs)))
        for run in log.runs():
            self._advance(self._start(), log.rows.take(run), out[run])
        where, ones = (out[:, 0].copy(), log.rows.temperature), np.ones(len(out))
        fitted_ohm = read_table(coefficients, knots, knots_c, *where)[:, DISCHARGE] / self._cell_ah
        multiple = np.divide(out[:, 2], fitted_ohm, out=ones.copy(), where=fitted_ohm > 0)
        samples = Samples(*where, ones[:, None], multiple, ones)
        return fit_tables(samples, knots, knots_c, (1000.0, 1000.0), rising=False).clip(0.5, 2.0)

    def _check_fitted_state(self) -> None:
        super()._check_fitted_state()
        check_shape("_new_r0", self._new_r0, *self._check_circuit(n_pairs=1)[:2], 1)

    def _start(self) -> State:
        return start(or_nan(self.initial_soc))

    def _advance(self, state: State, rows: Rows, out: Floats) -> None:
        ordinary = self.forgetting is not None
        factors = [max(getattr(self, "forgetting" if ordinary else name), 1e-6) for name in _FACTORS]
        min_step = min(0.1, 0.05 * self._envelope["peak_current_a"] / self._cell_ah)
        tuning = Tuning(
            self._cell_ah,
            np.array(factors, dtype=float),
            ordinary,
            bool(self.count_charge),
            min_step,
            float(self.end_of_life),
            self._new_r0,
        )
        track(state["cell"], state["theta"], state["P"], self.circuit_._model, tuning, rows, out)
