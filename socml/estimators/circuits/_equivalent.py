"""Equivalent circuits that are identified from a log and simulate its voltage."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from socml._data.contract import Log, read_rows, read_soc
from socml._persistence.saving import Saved
from socml._utils.checks import check_choice, check_count, check_number, check_shape, require_number
from socml._utils.jit import Floats
from socml.cell import (
    CHARGE,
    DISCHARGE,
    HYSTERESIS,
    KINETIC,
    OCV,
    PAIRS,
    Tables,
    soc_knots,
    temperature_knots,
    trace_terms,
    voltages,
)
from socml.cell.identification import (
    Problem,
    band_knots,
    error_table,
    fit_time_constants,
    identify,
    identify_bands,
    ocv_table,
    residuals,
)
from socml.diagnostics import learn_envelope
from socml.optimize import make_rng

OPTIMIZERS = ("least_squares", "local", "ga", "annealing", "pso", "mfo")


class BaseCircuit(Saved, ABC):
    capacity_ah: float | None

    @abstractmethod
    def _identify(self, log: Log, soc: Floats, capacity_ah: float) -> tuple[Tables, Floats]:
        """The tables, and the OCV without the voltage of a PNGV capacitor."""

    def fit(self, X: Any, y: Any) -> Self:
        """Identify the circuit from labelled logs.

        Parameters
        ----------
        X : DataFrame or array
            Columns `time` (s), `current` (A, positive charges), `voltage` (V), and optionally
            `temperature` (°C) and `run`. An array has them in that order.
        y : array of shape (n_rows,)
            SOC as a fraction.

        Returns
        -------
        self
        """
        log = read_rows(X)
        soc = read_soc(y, log.edges[-1])
        return self._fit(log, soc, learn_envelope(log, soc, self.capacity_ah)["capacity_ah"])

    def simulate(self, X: Any, soc: Any) -> Floats:
        """Return the voltage, in V, under the current of X. Each run starts at rest.

        Parameters
        ----------
        X : DataFrame or array
            A log. A DataFrame needs no `voltage` column.
        soc : float or array of shape (n_rows,)
            The SOC at which each run starts, or the SOC at every row.

        Returns
        -------
        array of shape (n_rows,)
        """
        check_is_fitted(self)
        log = read_rows(X.assign(voltage=0.0) if isinstance(X, pd.DataFrame) else X, self._typical_c)
        if np.ndim(soc) == 0:
            check_number("soc", soc, 0, 1)
            gained = log.rows.charge_ah / self.capacity_ah_
            soc = soc + np.concatenate([gained[run].cumsum() for run in log.runs()])
        else:
            soc = read_soc(soc, log.edges[-1])
        terms = trace_terms(self._model, log, soc, self.capacity_ah_)
        return voltages(self._model, soc, log.rows.temperature, terms)

    @property
    def parameters_(self) -> pd.DataFrame:
        """The circuit's values at each knot of temperature and SOC. Column names end in their units."""
        check_is_fitted(self)
        knots, knots_c, coefficients, time_constants, log_error, _ = self._model
        ohm = coefficients / self.capacity_ah_
        columns = {"ocv_v": self._ocv[..., 0], "r0_charge_ohm": ohm[..., CHARGE]}
        columns["r0_discharge_ohm"] = ohm[..., DISCHARGE]
        optional = {"r0_kinetic_ohm": ohm[..., KINETIC], "hysteresis_v": coefficients[..., HYSTERESIS]}
        for j in range(1, time_constants.shape[2]):
            columns |= {f"r{j}_ohm": ohm[..., PAIRS + 2 * j - 2], f"tau{j}_s": time_constants[..., j]}
            optional[f"r{j}_kinetic_ohm"] = ohm[..., PAIRS + 2 * j - 1]
        columns |= {name: values for name, values in optional.items() if values.any()}
        if "hysteresis_v" in columns:
            columns["hysteresis_ah"] = time_constants[..., 0] * self.capacity_ah_
        capacitor_v = coefficients[..., OCV] - self._ocv[..., 0]
        if np.abs(capacitor_v).max() > 1e-9:
            with np.errstate(divide="ignore"):
                columns["cb_f"] = (
                    3600 * self.capacity_ah_ / np.abs(np.gradient(capacitor_v, knots, axis=0)).round(9)
                )
        columns["error_v"] = np.exp(log_error[..., 0])
        index = pd.MultiIndex.from_product([knots_c, knots], names=["temperature", "soc"])
        return pd.DataFrame({name: values.T.ravel() for name, values in columns.items()}, index).reset_index()

    def _fit(self, log: Log, soc: Floats, capacity_ah: float) -> Self:
        return self._keep(
            *self._identify(log, soc, capacity_ah), float(np.median(log.rows.temperature)), capacity_ah
        )

    def _keep(self, tables: Tables, ocv: Floats, typical_c: float, capacity_ah: float) -> Self:
        self._tables, self._ocv, self.capacity_ah_ = tables._asdict(), ocv, capacity_ah
        self._typical_c = typical_c
        return self

    def _check_fitted_state(self) -> None:
        knots, knots_c, coefficients, time_constants, log_error, idle_c_rate = self._model
        require_number("idle_c_rate", idle_c_rate, 0)
        shape = *check_shape("knots", knots, None), *check_shape("knots_c", knots_c, None)
        n_states = check_shape("time_constants", time_constants, *shape, None)[-1]
        check_count("The number of SOC knots", len(knots), 2)
        check_count("The number of temperatures and time constants", min(len(knots_c), n_states), 1)
        check_shape("coefficients", coefficients, *shape, PAIRS + 2 * (n_states - 1))
        check_shape("log_error", log_error, *shape, 1)

    @property
    def _model(self) -> Tables:
        return Tables(**self._tables)


class EquivalentCircuit(BaseCircuit):
    """An OCV source, charge and discharge resistances and RC pairs, over SOC and temperature.

    Parameters
    ----------
    n_rc : int, default=2
        RC pairs, from 0 to 5.
    hysteresis : bool, default=False
        Add a voltage that moves toward +M on charge and -M on discharge.
    pngv : bool, default=False
        Add the series capacitor that, with one pair, makes the PNGV model. It steepens the OCV, so the
        default identification needs it only when `ocv` is given.
    kinetics : bool, default=False
        Add resistances that fall as the current grows (Butler-Volmer). Not available with bands.
    optimizer : {"least_squares", "local", "ga", "annealing", "pso", "mfo"}, default="least_squares"
        The default is the fastest. The others are methods of `socml.optimize.minimize`.
    n_bands : int, optional
        Hold the values constant within this many equal bands of SOC. Without it, "least_squares" fits
        smooth tables with one set of time constants, and the other optimisers use ten bands.
    n_evaluations : int, default=6000
        The other optimisers' budget for each band and temperature.
    time_constants_s : sequence of float, optional
        Fixed time constants for the smooth tables, one for each pair. They take the place of `n_rc`.
    ocv : array or DataFrame, optional
        Rows of (SOC, volts); a DataFrame with `soc`, `ocv` and optionally `temperature`; or the log of a slow
        or HPPC test, which is taken to reach full charge unless it has a `soc` column. By default the curve
        is learned with the rest. It is always made to rise.
    capacity_ah : float, optional
        Learned by default.
    random_state : int or None, default=0

    Attributes
    ----------
    parameters_ : DataFrame
    capacity_ah_ : float

    See Also
    --------
    MultiModelCircuit : One circuit for low SOC and another for the rest.
    ExtendedKalmanSOC : A filter that estimates SOC with such a circuit.

    References
    ----------
    G. Plett, *Battery Management Systems, Volume I: Battery Modeling*, Artech House, 2015, chapter 2.

    Examples
    --------
    >>> import socml
    >>> cells = socml.datasets.load_sample()
    >>> circuit = socml.EquivalentCircuit(n_rc=1).fit(cells.data, cells.target)
    >>> list(circuit.parameters_.columns[2:])
    ['ocv_v', 'r0_charge_ohm', 'r0_discharge_ohm', 'r1_ohm', 'tau1_s', 'error_v']
    >>> error_v = circuit.simulate(cells.data, cells.target) - cells.data["voltage"]
    >>> bool(error_v.std() < 0.02)
    True
    """

    def __init__(
        self,
        n_rc: int = 2,
        *,
        hysteresis: bool = False,
        pngv: bool = False,
        kinetics: bool = False,
        optimizer: str = "least_squares",
        n_bands: int | None = None,
        n_evaluations: int = 6000,
        time_constants_s: Sequence[float] | None = None,
        ocv: Any = None,
        capacity_ah: float | None = None,
        random_state: Any = 0,
    ) -> None:
        self.n_rc = n_rc
        self.hysteresis = hysteresis
        self.pngv = pngv
        self.kinetics = kinetics
        self.optimizer = optimizer
        self.n_bands = n_bands
        self.n_evaluations = n_evaluations
        self.time_constants_s = time_constants_s
        self.ocv = ocv
        self.capacity_ah = capacity_ah
        self.random_state = random_state

    def _band_count(self) -> int:
        return self.n_bands or (0 if self.optimizer == "least_squares" else 10)

    def _check(self) -> None:
        check_count("n_rc", self.n_rc, 0, 5)
        check_count("n_bands", 1 if self.n_bands is None else self.n_bands, 1, 100)
        check_count("n_evaluations", self.n_evaluations, 1)
        check_choice("optimizer", self.optimizer, OPTIMIZERS)
        for tau in () if self.time_constants_s is None else self.time_constants_s:
            check_number("Each of time_constants_s", tau, 0, above=True)
        if self._band_count() and (self.kinetics or self.time_constants_s is not None):
            raise ValueError("kinetics and time_constants_s need the default optimizer and no n_bands.")

    def _problem(self, log: Log, soc: Floats, capacity_ah: float) -> Problem:
        self._check()
        n_bands, knots_c = self._band_count(), temperature_knots(log.rows.temperature)
        knots = band_knots(soc_knots(soc), n_bands) if n_bands else soc_knots(soc)
        ocv = None if self.ocv is None else ocv_table(self.ocv, knots, knots_c, capacity_ah)
        free_ocv = ocv is None or (self.pngv and not n_bands)
        return Problem(log, soc, capacity_ah, knots, knots_c, self.hysteresis, self.kinetics, ocv, free_ocv)

    def _identify(self, log: Log, soc: Floats, capacity_ah: float) -> tuple[Tables, Floats]:
        problem = self._problem(log, soc, capacity_ah)
        if self.time_constants_s is None:
            tables = identify(problem, fit_time_constants(problem, self.n_rc))
        else:
            tables = identify(problem, np.sort(np.array(self.time_constants_s, dtype=float)))
        ocv = tables.coefficients[..., :1].copy() if problem.ocv is None else problem.ocv
        if self._band_count():
            search: dict[str, Any] = {
                "optimizer": self.optimizer,
                "n_evaluations": self.n_evaluations,
                "pngv": self.pngv,
            }
            tables = identify_bands(
                problem, tables, self._band_count(), rng=make_rng(self.random_state), **search
            )
        samples, _ = problem.samples(tables)
        return tables._replace(log_error=error_table(tables, samples, residuals(tables, samples))), ocv
