"""The recommended estimator."""

import warnings
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from socml._checks import check_choice, check_number, require_number
from socml._clock import Rows
from socml._contract import ROOM_C, Log
from socml._jit import Floats
from socml.cell import CHEMISTRIES, Datasheet, EquivalentCircuit, learn_envelope
from socml.estimators._base import BaseSOC, State, Step, or_nan
from socml.estimators.auto._datasheet import KNOTS_C, from_datasheet
from socml.estimators.auto._doubts import doubt_chemistry, doubt_labels, guess_series, is_steady, too_little
from socml.estimators.auto._forecast import FORECASTS, Forecaster, ForecastingStream
from socml.estimators.auto._format_1 import upgrade_model, upgrade_state
from socml.estimators.auto._hindsight import hindsight
from socml.estimators.auto._learn import allow_for_steady_load, learn
from socml.estimators.auto._model import Model, with_sensors
from socml.estimators.auto._outputs import OUTPUTS
from socml.estimators.auto._report import describe_fit
from socml.estimators.auto._state import N_PAIRS, TIME_CONSTANTS_S, Work
from socml.estimators.auto._track import follow, start
from socml.estimators.auto._with_datasheet import learn_labelled, learn_unlabelled

_USUAL_CELL_V, _HIGHEST_CELL_V = 3.7, 4.5
# What a series count that is one or two off does to a cell's voltage.
_UNSURE_SERIES_V = 0.08


def _warn(*doubts: str | None) -> None:
    for doubt in filter(None, doubts):
        warnings.warn(doubt, stacklevel=4)


def _per_cell(log: Log, series: float) -> Log:
    return log._replace(rows=log.rows._replace(voltage=log.rows.voltage / series))


class SOCEstimator(BaseSOC):
    """The recommended estimator: a Gaussian-sum filter on a circuit that it learns.

    It is a bank of Kalman filters, one for each guess at the start and at the state of the cell and its
    sensors. The voltage weighs them against each other. It can learn from a log with labels, from one
    without, or from a datasheet alone (`from_datasheet`).

    SOC is the charge left over the capacity that the battery has now. `estimate` gives `soc` and `soc_std`;
    that `capacity_ah` and `remaining_ah`; `soh` (that capacity over the fitted one) and `soh_std`;
    `resistance_growth` (the resistance over the fitted one); `current_offset`, the amperes by which the
    sensor reads high; and `voltage_residual`, the measured less the expected volts.

    Parameters
    ----------
    voltage_trust : float, default=1.0
        Divides the circuit's learned error. Above 1 follows the voltage more, and below 1 the current.
    initial_soc : float, optional
        The SOC at which every run starts. A start that the voltage contradicts is overruled.
    capacity_ah : float, optional
        The capacity of the whole battery. With labels it is learned by default. Without, give the rated one.
    ocv : array or DataFrame, optional
        See `EquivalentCircuit`. Learned by default.
    chemistry : {"nmc", "nca", "lco", "lfp"}, optional
        Makes the datasheet the prior. It is needed without labels, and helps when they are few.
    series : int, optional
        The cells in series. By default it is taken from the voltage.
    max_voltage, min_voltage : float, optional
        The datasheet's limits in V, of a cell or of the whole battery. The default is the chemistry's usual.
    resistance_ohm : float, optional
        The whole battery's resistance to a pulse of some seconds, at 25 °C.
    current_gain_std, current_offset_std, voltage_offset_std : float, default=0
        The standard deviations of the errors of the sensors in service: as a share, in A, and in V across
        the whole battery. They can be changed on a fitted model, with `set_params`.

    Attributes
    ----------
    circuit_ : EquivalentCircuit
    capacity_ah_ : float
    report_ : dict
        What the model rests on: `anchor`, `series`, `soc_range`, `temperature_range`, the held-out
        `voltage_rmse_v`, and `advice` on what to log next.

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
        chemistry: str | None = None,
        series: int | None = None,
        max_voltage: float | None = None,
        min_voltage: float | None = None,
        resistance_ohm: float | None = None,
        current_gain_std: float = 0.0,
        current_offset_std: float = 0.0,
        voltage_offset_std: float = 0.0,
    ) -> None:
        self.voltage_trust = voltage_trust
        self.initial_soc = initial_soc
        self.capacity_ah = capacity_ah
        self.ocv = ocv
        self.chemistry = chemistry
        self.series = series
        self.max_voltage = max_voltage
        self.min_voltage = min_voltage
        self.resistance_ohm = resistance_ohm
        self.current_gain_std = current_gain_std
        self.current_offset_std = current_offset_std
        self.voltage_offset_std = voltage_offset_std

    @classmethod
    def from_datasheet(cls, chemistry: str, capacity_ah: float, *, series: int = 1, **settings: Any) -> Self:
        """Return a model that is ready to predict, from a battery's label alone.

        It learns the battery's resistance and the shape of its curve as each run goes on.

        Parameters
        ----------
        chemistry : {"nmc", "nca", "lco", "lfp"}
        capacity_ah : float
            The rated capacity of the whole battery.
        series : int, default=1
            The cells in series.
        **settings
            Any other parameter, such as `max_voltage`, `min_voltage` or `resistance_ohm`.

        Examples
        --------
        >>> import socml
        >>> model = socml.SOCEstimator.from_datasheet("lfp", capacity_ah=100, series=16)
        >>> round(model.stream().update(time=0.0, current=0.0, voltage=56.0, temperature=25.0).soc, 1)
        1.0
        """
        model = cls(chemistry=chemistry, capacity_ah=capacity_ah, series=series, **settings)
        model._check_settings()
        require_number("series", series, 1)
        model._use_datasheet(series)
        return model._fitted(n_features=4)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the battery from logs. Without labels, set `chemistry` and `capacity_ah`.

        Parameters
        ----------
        X : DataFrame or array
            Columns `time` (s), `current` (A, positive charges), `voltage` (V), and optionally
            `temperature` (°C) and `run`. An array has them in that order.
        y : array of shape (n_rows,), optional
            SOC as a fraction.
        """
        if y is None and self.chemistry is None:
            raise ValueError(
                "fit requires y to be passed, but the target y is None. To fit without labels, set chemistry "
                "and capacity_ah."
            )
        return self._fit_unlabelled(X, lambda: None) if y is None else super().fit(X, y)

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Estimate SOC, from 0 to 1, at each row of X. With `return_std`, return its deviation too."""
        soc, deviation, *_ = self._run(X).T
        return (soc.copy(), deviation.copy()) if return_std else soc.copy()

    def forecast(
        self,
        X: Any,
        *,
        min_voltage: float | None = None,
        max_voltage: float | None = None,
        power_w: float | None = None,
        current_a: float | None = None,
        horizon_s: float = 10.0,
        max_current_a: float | None = None,
    ) -> pd.DataFrame:
        """Say at each row, from that row and earlier ones, how long the battery lasts and what it can give.

        Parameters
        ----------
        X : DataFrame or array
            As for `predict`.
        min_voltage, max_voltage : float, optional
            The limits in V. By default the datasheet's, or else the extremes of training.
        power_w, current_a : float, optional
            A steady discharge to ask about, in place of a load like the recent one. Either sign will do.
        horizon_s : float, default=10
            How long the power limits must be held.
        max_current_a : float, optional
            The most current that the power limits may take, either way.

        Returns
        -------
        DataFrame
            `remaining_wh` and `time_to_empty_s` until the voltage first falls to `min_voltage`, and their
            deviations `remaining_wh_std` and `time_to_empty_s_std`; `max_discharge_w` and `max_charge_w`.
            At rest or on charge the time is NaN, unless a load is given.
        """
        log = self._read_log(X)
        forecaster = Forecaster(self, min_voltage, max_voltage, power_w, current_a, horizon_s, max_current_a)
        found = [
            forecaster.follow(
                self._start(), log.rows.take(run), np.empty((run.stop - run.start, len(OUTPUTS)))
            )
            for run in log.runs()
        ]
        return pd.DataFrame(
            np.concatenate(found), X.index if isinstance(X, pd.DataFrame) else None, FORECASTS
        )

    def stream(self, state: bytes | None = None) -> ForecastingStream:
        """Start a run that is fed as its samples arrive, or resume one from the bytes of its `state()`.

        The stream has `update`, `update_many` and `state`, as every estimator's does, and also `forecast`
        and `forecast_many`.
        """
        check_is_fitted(self)
        return ForecastingStream(self, state)

    def _check_settings(self) -> None:
        require_number("voltage_trust", self.voltage_trust, 0, above=True)
        check_number("initial_soc", self.initial_soc, 0, 1)
        check_number("series", self.series, 1)
        self._sensors()
        if self.chemistry is not None:
            check_choice("chemistry", self.chemistry, tuple(CHEMISTRIES))
            if self.ocv is not None:
                raise ValueError("ocv and chemistry both set the OCV curve. Give one of them.")

    def _sensors(self) -> tuple[float, float, float]:
        """The sensors' deviations, for the battery that was fitted."""
        check_number("current_gain_std", self.current_gain_std, 0, 0.5)
        check_number("current_offset_std", self.current_offset_std, 0)
        check_number("voltage_offset_std", self.voltage_offset_std, 0)
        series, parallel = self._layout
        return (
            self.current_gain_std or 0,
            (self.current_offset_std or 0) / parallel,
            (self.voltage_offset_std or 0) / series,
        )

    def _datasheet(self, series: float, capacity_ah: float | None, highest_v: float = 0.0) -> Datasheet:
        """A log that goes beyond the chemistry's usual voltage shows that this battery is charged higher."""
        usual_v, max_voltage = CHEMISTRIES[str(self.chemistry)].max_voltage, self.max_voltage
        if max_voltage is None and usual_v + 0.04 < highest_v < usual_v + 0.3 and self.chemistry != "lfp":
            max_voltage = highest_v
        return Datasheet.of_battery(
            str(self.chemistry), capacity_ah, series, self.min_voltage, max_voltage, self.resistance_ohm
        )

    def _count_series(self, log: Log, capacity_ah: float) -> tuple[float, bool]:
        """The cells in series, and whether that number is sure."""
        if self.series is not None:
            return self.series, True
        if self.chemistry is None:  # Then it sets only the scale of some tuning values.
            return max(round(np.nanmedian(log.rows.voltage) / _USUAL_CELL_V), 1), False
        series, sure = guess_series(log, self.chemistry, capacity_ah)
        if series > 1:
            unsure = "" if sure else " Another count would fit too, so the band is wider."
            _warn(f"The voltage suggests {series} cells in series.{unsure} Give series to confirm it.")
        return series, sure

    def _use_datasheet(self, series: float, sure: bool = True) -> None:
        datasheet = self._datasheet(series, self.capacity_ah)
        model = from_datasheet(datasheet, float(self.capacity_ah or 0))
        self._envelope = {
            "capacity_ah": model.cell["capacity_ah"].item(),
            "peak_current_a": 0.0,
            "usual_c": ROOM_C,
        }
        self._keep(model, series, sure, datasheet)
        self.report_ = describe_fit(None, series, "the chemistry's curve", None)

    def _fit(self, log: Log, soc: Floats) -> None:
        self._check_settings()
        series, sure = self._count_series(log, self._cell_ah)
        cell, datasheet = _per_cell(log, series), None
        if self.chemistry is None:
            circuit = EquivalentCircuit(
                hysteresis=True, kinetics=True, time_constants_s=TIME_CONSTANTS_S, ocv=self.ocv
            )
            learned = learn(circuit._problem(log, soc, self._cell_ah).per_cell(series), self.voltage_trust)
            known = self.series is not None or self._envelope["highest_v"] < _HIGHEST_CELL_V
            likely = [
                Datasheet.of_battery(name, 1.0, 1)
                for name in CHEMISTRIES
                if known and self._envelope["highest_v"] / series > 3
            ]
        else:
            datasheet = self._datasheet(series, self._cell_ah, _highest_charge_v(cell))
            learned = learn_labelled(cell, soc, self._cell_ah, datasheet, self.voltage_trust)
            likely = [datasheet] if sure else []
            _warn(doubt_chemistry(log, self._cell_ah, self.chemistry, series))
        if self.chemistry is None and self.ocv is None and is_steady(learned):
            learned = allow_for_steady_load(learned)
            _warn(
                "The log has one steady current at each SOC, which cannot tell resistance from OCV, so the "
                "band is wide. Give chemistry, or add a log with another current or with rests."
            )
        else:
            _warn(doubt_labels(learned, log, likely))
        self._keep(learned.model, series, True, datasheet)
        self.report_ = describe_fit(learned, series, "the labels", log)

    def _fit_unlabelled(self, X: Any, on_step: Callable[[], object]) -> Self:
        log = self._read_training(X)
        self._check_settings()
        if self.capacity_ah is None:
            raise ValueError("Without labels, the capacity must be given. Set capacity_ah to the rated one.")
        self._envelope = learn_envelope(log, None, self.capacity_ah)
        series, sure = self._count_series(log, self.capacity_ah)
        logged = self._envelope
        self._use_datasheet(series, sure)
        self._check_rows(log)
        if reason := too_little(log, self.capacity_ah):
            _warn(reason)
            return self._fitted(np.shape(X)[1])
        cell = _per_cell(log, series)
        datasheet = self._datasheet(series, self.capacity_ah, _highest_charge_v(cell))
        found = learn_unlabelled(cell, self.capacity_ah, datasheet, self.voltage_trust, on_step)
        self._envelope = logged | {"capacity_ah": found.learned.model.cell["capacity_ah"].item()}
        self._keep(found.learned.model, series, sure, datasheet)
        anchor = "a full charge" if found.n_full_charges else "the chemistry's curve"
        self.report_ = describe_fit(found.learned, series, anchor, log)
        return self._fitted(np.shape(X)[1])

    def _keep(self, model: Model, series: float, sure: bool, datasheet: Datasheet | None) -> None:
        """Keep a model of one cell as that of the battery."""
        model.cell["series"] = series
        model = model if sure else with_sensors(model, 0, 0, series * _UNSURE_SERIES_V)
        tables = model.tables._replace(
            gains=series * model.tables.gains, log_error=model.tables.log_error + np.log(series)
        )
        circuit = EquivalentCircuit(
            hysteresis=True, kinetics=True, time_constants_s=TIME_CONSTANTS_S, ocv=self.ocv
        )
        self.circuit_ = circuit._keep(tables, tables.gains[..., :1], self._envelope["usual_c"], self._cell_ah)
        self._learned = model.as_saved()
        if datasheet is not None:
            self._envelope |= {
                "lowest_v": series * datasheet.min_voltage,
                "highest_v": series * datasheet.max_voltage,
            }
            if np.isfinite(self._envelope.get("coldest_c", 0.0)):
                self._envelope |= {
                    "coldest_c": min(KNOTS_C[0], tables.knots_c[0]),
                    "hottest_c": max(KNOTS_C[-1], tables.knots_c[-1]),
                }

    def _check_rows(self, log: Log) -> Log:
        log = super()._check_rows(log)
        if self.report_.get("voltage_rmse_v") is None and self.chemistry is not None:
            _warn(doubt_chemistry(log, self._cell_ah, self.chemistry, self._model().cell["series"].item()))
        return log

    def _model(self) -> Model:
        return with_sensors(Model.from_saved(self._learned, self.circuit_._model), *self._sensors())

    def _hindsight(self, X: Any) -> Floats:
        return hindsight(self._model(), self._read_log(X), or_nan(self.initial_soc))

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
        fitted = {"_learned": upgrade_model(state["_learned"]), "report_": {}} if "_learned" in state else {}
        return SOCEstimator().get_params() | state | fitted

    def _state_from_format_1(self, state: State) -> State:
        return upgrade_state(state)


def _highest_charge_v(cell: Log) -> float:
    """The highest voltage that is no brief peak."""
    return float(np.nanquantile(cell.rows.voltage, 0.998))
