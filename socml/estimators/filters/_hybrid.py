"""The hybrid model of Kim, Qiao and Qu (2013)."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from socml._data.clock import Rows
from socml._data.contract import Log
from socml._utils.checks import check_count, check_number, check_shape, require_number
from socml._utils.jit import Floats
from socml._utils.ranges import FINITE_OR_NAN, FRACTION, Range
from socml.cell import (
    CHARGE,
    DISCHARGE,
    OCV,
    PAIRS,
    available_soc,
    read_table,
    trace_terms,
    voltages,
)
from socml.cell.identification import fit_kibam
from socml.estimators._base import BaseSOC, State, or_nan
from socml.estimators.circuits import EquivalentCircuit
from socml.estimators.filters import _hybrid_steps as steps
from socml.estimators.filters._hybrid_swarm import MODULUS
from socml.optimize import make_rng

_MIN_WINDOW, _MAX_WINDOW = 12, 10**6
_IMPEDANCES = ("r0_ohm", "r_short_ohm", "c_short_f", "r_long_ohm", "c_long_f")


class HybridModelSOC(BaseSOC):
    """Counts charge with KiBaM, and corrects the count from an OCV identified online (Kim et al., 2013).

    `estimate` gives `soc`; `available_soc`, which leaves out the charge that the load makes unavailable;
    `ocv_v`; the impedances `r0_ohm`, `r_short_ohm`, `c_short_f`, `r_long_ohm` and `c_long_f`; and `weight`,
    the weight of the counted SOC in this row: 1, or 0.5 at a correction, or 0 after a long rest.

    Parameters
    ----------
    window : int, default=120
        How many of the latest samples each identification uses.
    interval_s : float, default=60.0
        The time between corrections. In a `PackSOC`, the cells take their turns within it.
    c : float, optional
        KiBaM's fraction of the charge that is available at once, up to 1. Learned by default.
    k_per_s : float, optional
        KiBaM's rate k' at which the rest becomes available, in 1/s. Learned by default.
    initial_soc : float, optional
        The SOC at which every run starts. By default it is read from the first voltage.
    capacity_ah : float, optional
        Learned by default.
    ocv : array or DataFrame, optional
        See `EquivalentCircuit`. Learned by default.
    random_state : int or None, default=0
        Seeds the particle swarm. A fitted model always gives the same estimates.

    Attributes
    ----------
    c_, k_per_s_, capacity_ah_ : float
    circuit_ : EquivalentCircuit
        The offline values around which the swarm searches, over the available SOC.

    See Also
    --------
    PackSOC : Runs it on each cell of a series pack, as the paper does.
    RecursiveLeastSquaresSOC : Another estimator that identifies impedances online.

    References
    ----------
    T. Kim, W. Qiao and L. Qu, "Online State of Charge and Electrical Impedance Estimation for Multicell
    Lithium-ion Batteries", 2013, doi:10.1109/ITEC.2013.6574523.

    Examples
    --------
    >>> import socml
    >>> cells = socml.datasets.load_sample()
    >>> hybrid = socml.HybridModelSOC(initial_soc=0.5).fit(cells.data, cells.target)
    >>> run = cells.data["run"] == "UDDS_25C"
    >>> error = hybrid.predict(cells.data[run]) - cells.target[run]
    >>> bool(error[0] < -0.4 and abs(error[1000]) < 0.02)
    True
    """

    _outputs: ClassVar[tuple[str, ...]] = ("soc", "available_soc", "ocv_v", *_IMPEDANCES, "weight")
    _state_ranges: ClassVar[Mapping[str, Range]] = {
        "cell": FINITE_OR_NAN,
        "impedances": FRACTION,
        "seed": Range(1, MODULUS - 1),
    }

    def __init__(
        self,
        *,
        window: int = 120,
        interval_s: float = 60.0,
        c: float | None = None,
        k_per_s: float | None = None,
        initial_soc: float | None = None,
        capacity_ah: float | None = None,
        ocv: Any = None,
        random_state: Any = 0,
    ) -> None:
        self.window = window
        self.interval_s = interval_s
        self.c = c
        self.k_per_s = k_per_s
        self.initial_soc = initial_soc
        self.capacity_ah = capacity_ah
        self.ocv = ocv
        self.random_state = random_state

    def _check_settings(self) -> None:
        check_count("window", self.window, _MIN_WINDOW, _MAX_WINDOW)
        require_number("interval_s", self.interval_s, 0, above=True)
        check_number("c", self.c, 0, 1, above=True)
        check_number("k_per_s", self.k_per_s, 0, above=True)

    def _fit(self, log: Log, soc: Floats) -> None:
        self._check_settings()
        capacity_ah = self._envelope["capacity_ah"]
        circuit = EquivalentCircuit(hysteresis=True, ocv=self.ocv)
        self.c_, self.k_per_s_, taus_s = fit_kibam(
            circuit._problem(log, soc, capacity_ah), self.c, self.k_per_s
        )
        available = available_soc(log, soc, capacity_ah, self.c_, self.k_per_s_)
        self.circuit_ = circuit.set_params(time_constants_s=taus_s.tolist())._fit(log, available, capacity_ah)
        self._min_current_range = min(0.1, 0.05 * self._envelope["peak_current_a"] / capacity_ah)
        self._bounds = self._learn_bounds(log.rows, available)
        self._error_correlation = self._learn_error_correlation(log, available)
        self._seed = int(make_rng(self.random_state).integers(1, MODULUS))

    def _learn_error_correlation(self, log: Log, available: Floats) -> float:
        """The correlation of the circuit's voltage error between one sample and the next."""
        tables = self.circuit_._model
        terms = trace_terms(tables, log, available, self.circuit_.capacity_ah_)
        errors_v = log.rows.voltage - voltages(tables, available, log.rows.temperature, terms)
        errors_v = errors_v[~np.isnan(errors_v)]
        return float(np.clip(errors_v[1:] @ errors_v[:-1] / (errors_v @ errors_v + 1e-12), 0, 1))

    def _learn_bounds(self, rows: Rows, available: Floats) -> Floats:
        """Table II's constants: the range seen under load, widened for half or twice the voltage drop."""
        knots, knots_c, coefficients, *_ = self.circuit_._model
        table = read_table(coefficients, knots, knots_c, available, rows.temperature)
        rate = rows.current / self.circuit_.capacity_ah_
        bounds = np.array([[0.0, 4.0], [0.0, 4.0]])
        for side, (sign, series) in enumerate([(-1, DISCHARGE), (1, CHARGE)]):
            resistance = table[:, [series, PAIRS, PAIRS + 2]].sum(axis=1)
            loaded = (sign * rate > self._min_current_range) & (resistance > 0) & ~np.isnan(rows.voltage)
            if loaded.sum() >= 30:
                seen = (rows.voltage - table[:, OCV])[loaded] / (resistance * np.arcsinh(rate))[loaded]
                low, high = np.quantile(seen, [0.01, 0.99])
                bounds[side] = low - abs(low) / 2, high + abs(high)
        return bounds

    def _check_fitted_state(self) -> None:
        super()._check_fitted_state()
        self._check_circuit(n_pairs=2)
        check_shape("_bounds", self._bounds, 2, 2)
        self._check_settings()
        require_number("c_", self.c_, 0, 1, above=True)
        require_number("k_per_s_", self.k_per_s_, 0, above=True)
        require_number("_min_current_range", self._min_current_range, 0)
        require_number("_error_correlation", self._error_correlation, 0, 1)
        check_count("_seed", self._seed, 1, MODULUS - 1)

    def _state_from_format_1(self, state: State) -> State:
        state["lowpass"] = state.pop("lags")
        return super()._state_from_format_1(state)

    def _start(self) -> State:
        return self._cell_state(0, 1)

    def _cell_state(self, cell: int, n_cells: int) -> State:
        scalars = np.zeros(8)
        scalars[steps.SOC], scalars[steps.LAST_V] = or_nan(self.initial_soc), np.nan
        scalars[steps.DUE_S] = self.interval_s * (cell + 1) / n_cells
        return {
            "cell": scalars,
            "lowpass": np.r_[np.nan, np.zeros(steps.N_LOWPASS - 1)],
            "impedances": np.full(len(_IMPEDANCES), 0.5),
            "samples": np.zeros((self.window, steps.SAMPLE_WIDTH)),
            "seed": np.array([self._seed], dtype=np.int64),
        }

    def _advance(self, state: State, rows: Rows, out: Floats) -> None:
        tuning = steps.Tuning(
            self._cell_ah,
            self.c_,
            self.k_per_s_,
            float(self.interval_s),
            self._min_current_range,
            self._error_correlation,
            self._bounds,
        )
        steps.advance(steps.CellState(**state), self.circuit_._model, tuning, rows, out)
