"""The linear Kalman filter of Ting et al. (2014).

It runs on the model's two modes: the voltage at which the capacitors would settle, and the polarisation that
their difference adds. The estimates equal those on the capacitors' own voltages, and a step of any length is
exact without a matrix exponential.
"""

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from socml._data.clock import Rows, flow
from socml._data.contract import Log
from socml._utils.checks import check_shape, require_number
from socml._utils.jit import Floats, jit
from socml._utils.ranges import FINITE_OR_NAN, Range
from socml.cell import (
    BulkSurface,
    Modes,
    Tables,
    between,
    from_modes,
    locate,
    locate_temperature,
    ocv_and_slope,
    to_modes,
)
from socml.estimators._base import State, or_nan
from socml.estimators.circuits import EquivalentCircuit
from socml.estimators.filters._circuit_base import UNKNOWN_SOC, CircuitSOC, soc_at_rest
from socml.estimators.filters._kalman_steps import ERROR_CORRELATION_S
from socml.estimators.filters._ocv_curve import (
    HELD_S,
    ocv_at,
    pair_resistance,
    series_resistance,
    soc_of_ocv,
    uncounted_soc,
    within_curve,
)

# For SOC, and for the current through the pair in C-rate.
_VARIANCE_PER_S = (1e-9, 1e-7)
_INITIAL_STD = (0.05, 0.1)
# The elements of x. The settled voltage is stored as its SOC. P covers the first two, in V².
_SETTLED, _POLARISATION, _LAST_RATE = range(3)


class _Tuning(NamedTuple):
    capacity_ah: float
    process_noise: float
    measurement_noise: float
    # The given values as `Modes`, or none.
    modes: Floats


@jit
def _filter(x: Floats, P: Floats, tables: Tables, tuning: _Tuning, rows: Rows, out: Floats) -> None:
    capacity_ah = tuning.capacity_ah
    for k in range(len(out)):
        step_s, rate, volts = rows.step_s[k], rows.current[k] / capacity_ah, rows.voltage[k]
        place = locate_temperature(tables.knots_c, rows.temperature[k])
        if np.isnan(x[_SETTLED]) and not np.isnan(volts):
            x[_SETTLED] = soc_at_rest(tables, place, rate, volts)
            step_s = 0.0
        if np.isnan(x[_SETTLED]):
            out[k, 0], out[k, 1] = UNKNOWN_SOC, ocv_at(tables, place, UNKNOWN_SOC)
            continue

        if len(tuning.modes):
            total_f, r0_ohm, r1_ohm, tau_s = tuning.modes
            slope, r0, r1 = 3600 * capacity_ah / total_f, r0_ohm * capacity_ah, r1_ohm * capacity_ah
            settled = ocv_at(tables, place, x[_SETTLED]) + slope * rate * step_s / 3600
            knot, along = locate(tables.knots, x[_SETTLED])
        else:
            knot, along = locate(tables.knots, within_curve(tables, x[_SETTLED] + rate * step_s / 3600))
            settled, slope = ocv_and_slope(tables, place, knot, along)
            r0 = series_resistance(tables, place, knot, along, rate)
            r1 = pair_resistance(tables, place, knot, along, 0, x[_POLARISATION])
            tau_s = tables.time_constants[0, 0, 1]
        if np.isnan(P[0, 0]):
            P[0, 0], P[1, 1] = (slope * _INITIAL_STD[0]) ** 2, (r1 * _INITIAL_STD[1]) ** 2

        flowed, seconds = flow(rows, k, rate) if rows.gap_s[k] else (rate, step_s)
        decay = np.exp(-seconds / tau_s)
        x[_POLARISATION] = decay * x[_POLARISATION] + (1 - decay) * r1 * flowed
        P[0, 0] += tuning.process_noise * _VARIANCE_PER_S[0] * slope**2 * step_s
        P[0, 1] *= decay
        P[1, 1] = decay**2 * P[1, 1] + tuning.process_noise * _VARIANCE_PER_S[1] * r1**2 * min(step_s, tau_s)
        if seconds > HELD_S:
            P[0, 0] += (slope * uncounted_soc(tables, place, rows, k, x[_SETTLED], rate, x[_LAST_RATE])) ** 2
            P[1, 1] += (r1 * (rate - x[_LAST_RATE])) ** 2
        x[_LAST_RATE] = rate

        if not np.isnan(volts):
            R = tuning.measurement_noise * np.exp(2 * between(tables.log_error, place, knot, along, 0))
            R *= max(ERROR_CORRELATION_S / max(step_s, 1e-3), 1.0)
            Pz0, Pz1 = P[0, 0] + P[0, 1], P[0, 1] + P[1, 1]
            K0, K1 = Pz0 / (Pz0 + Pz1 + R), Pz1 / (Pz0 + Pz1 + R)
            innovation = volts - (settled + x[_POLARISATION] + r0 * rate)
            settled += K0 * innovation
            x[_POLARISATION] += K1 * innovation
            P[0, 0] -= K0 * Pz0
            P[0, 1] -= K0 * Pz1
            P[1, 1] -= K1 * Pz1
        x[_SETTLED] = soc_of_ocv(tables, place, settled, x[_SETTLED] + rate * step_s / 3600)
        out[k, 0], out[k, 1] = x[_SETTLED], settled


def _read_values(parameters: Any) -> BulkSurface:
    if not isinstance(parameters, Mapping | pd.Series) or set(parameters.keys()) != set(BulkSurface._fields):
        raise ValueError(f"parameters is {parameters!r}. Give a dict of {', '.join(BulkSurface._fields)}.")
    for name in BulkSurface._fields:
        require_number(name, parameters[name], 0, above=name != "terminal_ohm")
    return BulkSurface(**parameters)


class KalmanSOC(CircuitSOC):
    """A linear Kalman filter on a bulk and a surface capacitor (Ting et al., 2014).

    `estimate` gives `ocv_v`, the voltage of the bulk capacitor once the two have settled, and `soc`, which
    is read from it through the OCV curve.

    Parameters
    ----------
    parameters : dict, optional
        The model's five values, held constant: `bulk_f`, `surface_f`, `end_ohm`, `surface_ohm` and
        `terminal_ohm`. By default they are learned, and vary with SOC and temperature.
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
    parameters_ : DataFrame
        The five values at each knot of temperature and SOC.
    circuit_ : EquivalentCircuit
    capacity_ah_ : float

    See Also
    --------
    ExtendedKalmanSOC : A nonlinear filter on a circuit with several RC pairs.
    GASearchCV : The genetic algorithm with which the paper tunes Q and R.

    References
    ----------
    T. O. Ting, K. L. Man, E. G. Lim and M. Leach, "Tuning of Kalman Filter Parameters via Genetic
    Algorithm for State-of-Charge Estimation in Battery Management System", 2014.

    Examples
    --------
    >>> import socml
    >>> cells = socml.datasets.load_sample()
    >>> kf = socml.KalmanSOC().fit(cells.data, cells.target)
    >>> kf.score(cells.data, cells.target) > 0.99
    True
    >>> list(kf.parameters_.columns[2:])
    ['bulk_f', 'surface_f', 'end_ohm', 'surface_ohm', 'terminal_ohm']
    """

    _outputs: ClassVar[tuple[str, ...]] = ("soc", "ocv_v")
    _state_ranges: ClassVar[Mapping[str, Range]] = {"x": FINITE_OR_NAN}

    def __init__(
        self,
        parameters: Mapping[str, float] | None = None,
        *,
        process_noise: float = 1.0,
        measurement_noise: float = 1.0,
        initial_soc: float | None = None,
        capacity_ah: float | None = None,
        ocv: Any = None,
    ) -> None:
        self.parameters = parameters
        self.process_noise = process_noise
        self.measurement_noise = measurement_noise
        self.initial_soc = initial_soc
        self.capacity_ah = capacity_ah
        self.ocv = ocv

    @property
    def parameters_(self) -> pd.DataFrame:
        check_is_fitted(self)
        table = self.circuit_.parameters_
        places = table[["temperature", "soc"]]
        if self.parameters is not None:
            return places.assign(**_read_values(self.parameters)._asdict())
        knots = self.circuit_._model.knots
        slope = np.gradient(table["ocv_v"].to_numpy().reshape(-1, len(knots)), knots, axis=1).ravel()
        modes = Modes(3600 * self._cell_ah / slope, table.r0_discharge_ohm, table.r1_ohm, table.tau1_s)
        return places.assign(**from_modes(modes)._asdict())

    def _default_circuit(self) -> EquivalentCircuit:
        return EquivalentCircuit(n_rc=1)

    def _check_settings(self) -> None:
        require_number("process_noise", self.process_noise, 0)
        require_number("measurement_noise", self.measurement_noise, 0, above=True)

    def _fit(self, log: Log, soc: Floats) -> None:
        self._modes = np.array(
            () if self.parameters is None else to_modes(_read_values(self.parameters)), float
        )
        super()._fit(log, soc)

    def _check_fitted_state(self) -> None:
        super()._check_fitted_state()
        self._check_circuit(n_pairs=1)
        check_shape("_modes", self._modes, len(Modes._fields) if len(self._modes) else 0)

    def _start(self) -> State:
        return {"x": np.array([or_nan(self.initial_soc), 0.0, 0.0]), "P": np.diag([np.nan, np.nan])}

    def _advance(self, state: State, rows: Rows, out: Floats) -> None:
        tuning = _Tuning(self._cell_ah, float(self.process_noise), float(self.measurement_noise), self._modes)
        _filter(state["x"], state["P"], self.circuit_._model, tuning, rows, out)
