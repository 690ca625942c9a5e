"""Recursive least squares with a forgetting factor for each parameter (Rozaqi et al., 2017).

theta follows the paper's order: the pole (a1), R0 (b0), the pair's resistance (b1) and the OCV. The first
three are multiples of the fitted cell's 1/tau, R0 and Rp, so they keep their meaning at any time step.
"""

from typing import Any, ClassVar, NamedTuple

import numpy as np

from socml._contract import Log, Rows, check_number
from socml._jit import Floats, helper, jit
from socml.cell._circuit import EquivalentCircuit
from socml.cell._model import DISCHARGE, Tables
from socml.cell._smoothing import Samples, fit_tables
from socml.cell._tables import between, locate, locate_temperature, read_table
from socml.estimators._base import State, or_nan
from socml.estimators.filters._circuit_base import UNKNOWN_SOC, CircuitSOC, start_at_rest
from socml.estimators.filters._ocv_curve import ocv_at, pair_gain, series_gain, soc_of_ocv, within_curve

POLE, R0, RP, OCV = range(4)
SOC, POLARISATION, PAIR_RATE, LAST_RATE, QUIET_S, AGE_S = range(6)
# Where P starts, and the ceiling that keeps it from winding up.
_MOST_P = (1e3, 1e4, 1e3, 1e2)
_LARGEST_MULTIPLE = (4.0, 10.0, 10.0)
# An error at the start shrinks as time to this power, and counts as gone after this many time constants.
_START_GAIN, _SETTLING = 1.5, 10.0
_FACTORS = ("forgetting_a1", "forgetting_r0", "forgetting_b1", "forgetting_ocv")


class _Tuning(NamedTuple):
    capacity_ah: float
    factors: Floats
    ordinary: bool
    count_charge: bool
    # The smallest change of current, in C-rate, that stands clear of a sensor's noise.
    least_step: float
    end_of_life: float
    # The multiple of R0 that this recursion finds on the new cell, over SOC and temperature.
    new_r0: Floats


@helper
def decoupled_step(theta: Floats, P: Floats, x: Floats, error: float, factors: Floats) -> None:
    """Eq. 6 to 9, with Eq. 7 divided by the factor. A parameter whose regressor is zero forgets nothing."""
    total = 1.0
    for i in range(len(x)):
        total += P[i, i] * x[i] ** 2 / factors[i]
    for i in range(len(x)):
        for j in range(i):
            P[i, j] = P[j, i] = 0.0
        if x[i] != 0:
            theta[i] += P[i, i] * x[i] / factors[i] / total * error
            P[i, i] = min(P[i, i] / (factors[i] + P[i, i] * x[i] ** 2), _MOST_P[i])


@helper
def ordinary_step(theta: Floats, P: Floats, x: Floats, error: float, factor: float, Px: Floats) -> None:
    """The textbook recursion, with a full covariance and one factor."""
    total = factor
    for i in range(len(x)):
        Px[i] = 0.0
        for j in range(len(x)):
            Px[i] += P[i, j] * x[j]
        total += x[i] * Px[i]
    for i in range(len(x)):
        theta[i] += Px[i] / total * error
        for j in range(i + 1):
            P[i, j] = P[j, i] = (P[i, j] - Px[i] * Px[j] / total) / factor
    for i in range(len(x)):
        if not 0 < P[i, i] <= _MOST_P[i]:
            shrink = np.sqrt(_MOST_P[i] / P[i, i]) if P[i, i] > 0 else 0.0
            for j in range(len(x)):
                P[i, j] = P[j, i] = P[i, j] * shrink
            P[i, i] = _MOST_P[i]


@jit
def _track(
    cell: Floats, theta: Floats, P: Floats, tables: Tables, tuning: _Tuning, rows: Rows, out: Floats
) -> None:
    x, scratch, capacity_ah = np.empty(4), np.empty(4), tuning.capacity_ah
    for k in range(len(out)):
        step_s, rate, volts = rows.step_s[k], rows.current[k] / capacity_ah, rows.voltage[k]
        place = locate_temperature(tables.knots_c, rows.temperature[k])
        if np.isnan(cell[SOC]) and not np.isnan(volts):
            cell[SOC] = start_at_rest(
                tables, place, rate, volts, np.empty(2), np.empty(tables.gains.shape[2])
            )
            step_s = 0.0
        soc = UNKNOWN_SOC if np.isnan(cell[SOC]) else cell[SOC]
        if tuning.count_charge or np.isnan(volts):
            soc = within_curve(tables, soc + rate * step_s / 3600)
        knot, along = locate(tables.knots, soc)
        r0, rp = series_gain(tables, place, knot, along, rate), pair_gain(tables, place, knot, along, 0)
        tau_s = tables.lags[0, 0, 1]
        theta[OCV] = ocv_at(tables, place, soc)

        keep = np.exp(-step_s * theta[POLE] / tau_s)
        cell[POLARISATION] += (1 - keep) * (theta[RP] * rp * rate - cell[POLARISATION])
        # The pole's regressor comes from the current. Noise in a measured polarisation would bias it.
        to_go = theta[RP] * rp * (rate - cell[PAIR_RATE])
        cell[PAIR_RATE] += (1 - keep) * (rate - cell[PAIR_RATE])
        expected = theta[OCV] + theta[R0] * r0 * rate + cell[POLARISATION]

        # Impedances show only when the current changes: R0 in the step itself, the pair as it then relaxes.
        stepped = abs(rate - cell[LAST_RATE]) > tuning.least_step
        cell[QUIET_S] = 0.0 if stepped else cell[QUIET_S] + step_s
        if not np.isnan(volts):
            # The start may be far off. The OCV is kept quick at first, and the pair waits until it settles.
            cell[AGE_S] += step_s
            P[OCV, OCV] = max(P[OCV, OCV], _START_GAIN * tau_s / (cell[AGE_S] + 0.1 * tau_s))
            relaxing = cell[QUIET_S] < 2 * tau_s and cell[AGE_S] > _SETTLING * tau_s
            x[POLE] = keep * step_s / tau_s * to_go if relaxing else 0.0
            x[R0] = r0 * (rate - keep * cell[LAST_RATE]) if stepped else 0.0
            x[RP] = (1 - keep) * rp * rate if relaxing else 0.0
            x[OCV] = 0.0 if np.isnan(cell[LAST_RATE]) else 1.0
            if tuning.ordinary and relaxing:
                ordinary_step(theta, P, x, volts - expected, tuning.factors[0], scratch)
            else:
                decoupled_step(theta, P, x, volts - expected, tuning.factors)
            for i in range(OCV):
                theta[i] = min(max(theta[i], 1 / _LARGEST_MULTIPLE[i]), _LARGEST_MULTIPLE[i])
            soc = soc_of_ocv(tables, place, theta[OCV], soc)
            cell[POLARISATION] = volts - theta[OCV] - theta[R0] * r0 * rate
        cell[LAST_RATE] = np.nan if np.isnan(volts) else rate
        if not np.isnan(cell[SOC]):
            cell[SOC] = soc

        rp_ohm = theta[RP] * rp / capacity_ah
        out[k, 0], out[k, 1] = soc, theta[OCV]
        out[k, 2] = theta[R0] * between(tables.gains, place, knot, along, DISCHARGE) / capacity_ah
        out[k, 3], out[k, 4] = rp_ohm, tau_s / theta[POLE] / rp_ohm
        growth = theta[R0] / between(tuning.new_r0, place, knot, along, 0) if cell[QUIET_S] < np.inf else 1.0
        out[k, 5] = min(max((tuning.end_of_life - growth) / (tuning.end_of_life - 1), 0.0), 1.0)
        out[k, 6] = expected


class RecursiveLeastSquaresSOC(CircuitSOC):
    """Tracks the OCV and a one-pair circuit online, and from them SOC and health (Rozaqi et al., 2017).

    `estimate` gives `soc`, `ocv_v`, `r0_ohm`, `rp_ohm`, `cp_f`, `soh` and `predicted_v`, the voltage that was
    expected before the row's own was read. `soh` compares R0 with that of the cell seen in `fit`, at the same
    SOC and temperature, so fit on a new cell. It starts each run at 1 and moves when the current steps.

    Parameters
    ----------
    forgetting_ocv, forgetting_r0, forgetting_a1, forgetting_b1 : float
        From 0 to 1, for the OCV, R0, the pair's time constant and its resistance. A lower factor follows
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

    def _fit(self, log: Log, soc: Floats) -> None:
        for name in _FACTORS:
            check_number(name, or_nan(getattr(self, name)), 0, 1)
        check_number("forgetting", self.forgetting, 0, 1)
        check_number("end_of_life", or_nan(self.end_of_life), 1, above=True)
        super()._fit(log, soc)
        self.capacity_ah_ = self.circuit_.capacity_ah_
        self._new_r0 = np.ones_like(self.circuit_._model.log_error)
        self._new_r0 = self._r0_multiples(log)

    def _r0_multiples(self, log: Log) -> Floats:
        """A real cell's step in voltage can differ by a fifth from the R0 of its best one-pair circuit."""
        knots, knots_c, gains, *_ = self.circuit_._model
        out = np.empty((log.edges[-1], len(self._outputs)))
        for run in log.runs():
            self._advance(self._start(), log.rows.take(run), out[run])
        where, ones = (out[:, 0].copy(), log.rows.temperature), np.ones(len(out))
        fitted_ohm = read_table(gains, knots, knots_c, *where)[:, DISCHARGE] / self.capacity_ah_
        multiple = np.divide(out[:, 2], fitted_ohm, out=ones.copy(), where=fitted_ohm > 0)
        samples = Samples(*where, ones[:, None], multiple, ones)
        return fit_tables(samples, knots, knots_c, 1000.0, rising=False).clip(0.5, 2.0)

    def _start(self) -> State:
        cell = np.array([or_nan(self.initial_soc), 0.0, 0.0, np.nan, np.inf, 0.0])
        return {"cell": cell, "theta": np.ones(4), "P": np.diag(_MOST_P)}

    def _advance(self, state: State, rows: Rows, out: Floats) -> None:
        ordinary = self.forgetting is not None
        factors = [max(getattr(self, "forgetting" if ordinary else name), 1e-6) for name in _FACTORS]
        least_step = min(0.1, 0.05 * self._envelope["peak_current_a"] / self.capacity_ah_)
        tuning = _Tuning(
            self.capacity_ah_,
            np.array(factors, dtype=float),
            ordinary,
            bool(self.count_charge),
            least_step,
            float(self.end_of_life),
            self._new_r0,
        )
        _track(state["cell"], state["theta"], state["P"], self.circuit_._model, tuning, rows, out)
