"""The recommended estimator."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from socml._data.clock import Rows
from socml._data.contract import Log, note_columns
from socml._data.status import Status
from socml._persistence.migrations import format_1, format_2
from socml._utils.checks import check_choice, check_count, check_number, require_number
from socml._utils.diagnostic import Setting, as_exception, emit, error
from socml._utils.jit import Floats
from socml.cell import CHEMISTRIES, Datasheet
from socml.diagnostics import Inspector, check_nameplate, check_top_voltage
from socml.estimators._base import BaseSOC, State, Step, or_nan
from socml.estimators.auto._resume import adopt_state, apply_settings
from socml.estimators.auto._snapshot import restore_snapshot, take_snapshot
from socml.estimators.auto.filter._model import Model, with_initial_soh, with_max_filters, with_sensors
from socml.estimators.auto.filter._monitor import MAX_SOH
from socml.estimators.auto.filter._outputs import OUTPUTS
from socml.estimators.auto.filter._run import initial_state, run_filter
from socml.estimators.auto.filter._state import MAX_FILTERS, N_PAIRS, Filter, Track, Work
from socml.estimators.auto.fitting._fit import Fit, Settings, fit_datasheet, fit_labelled, fit_unlabelled
from socml.estimators.auto.fitting._smoother import smoothed_soc
from socml.estimators.auto.forecast._forecaster import FORECASTS, Forecaster, ForecastingStream


class SOCEstimator(BaseSOC):
    """The recommended estimator: a Gaussian-sum filter on a circuit that it learns.

    It is a bank of extended Kalman filters, one for each hypothesis about the initial SOC and about the
    health of the cell and its sensors. Each filter is weighted by the likelihood of the measured voltage.
    The model comes from a log with labels, from one without, or from a datasheet alone (`from_datasheet`).

    SOC is the charge left over the capacity that the battery has now. `estimate` gives `soc` and `soc_std`;
    that `capacity_ah` and `remaining_ah`; `soh` (that capacity over the fitted one) and `soh_std`;
    `resistance_growth` (the resistance over the fitted one); `current_offset`, the amperes by which the
    sensor reads high; and `voltage_residual`, the measured less the expected volts. `status` is 0 while `soc`
    and `soc_std` can be relied on, and otherwise holds bits of `Status`. `rated_soh`, with `rated_soh_std`,
    is the capacity over the nameplate's. `display_soc` is for people: it moves only with the current, except
    after a start, a gap or a swap.

    If X has the columns `min_cell_voltage` and `max_cell_voltage`, SOC is 0 when the lowest cell of the pack
    is empty, and 1 when the highest is full.

    Parameters
    ----------
    voltage_trust : float, default=1.0
        Divides the circuit's learned error. Above 1 follows the voltage more, and below 1 the current.
    initial_soc : float, optional
        The SOC at which every run starts. If the voltage contradicts it, the voltage wins.
    capacity_ah : float, optional
        The capacity of the whole battery. With labels it is learned by default. Without, give the rated one.
    ocv : array or DataFrame, optional
        See `EquivalentCircuit`. Learned by default. Without labels, it takes the place of `chemistry`.
    chemistry : "nmc", "nca", "lco" or "lfp", optional
        Makes the datasheet the prior. It is needed without labels, and helps when they are few.
    series : int, optional
        The cells in series. By default it is taken from the voltage.
    max_voltage, min_voltage : float, optional
        The datasheet's limits in V, of a cell or of the whole battery. The default is typical of the
        chemistry.
    resistance_ohm : float, optional
        The whole battery's resistance to a pulse of some seconds, at 25 °C.
    current_gain_std, current_offset_std, voltage_offset_std : float, default=0
        The standard deviations of the errors of the sensors in service: as a fraction, in A, and in V across
        the whole battery. They can be changed on a fitted model, with `set_params`.
    nominal_voltage : float, optional
        The nameplate's nominal voltage in V, of a cell or of the whole battery. It tells how high the OCV
        curve of the chemistry lies.
    initial_soh, initial_soh_std : float, optional
        What is known of the capacity at the start of each run, as a fraction of the model's. By default the
        model expects the battery that it was fitted on. If only one is given, the other is 1 or 0.03. They
        can be changed on a fitted model.
    max_filters : int, default=16
        The size of the bank, from 2 to 16. Fewer filters need less time and memory. It can be changed on a
        fitted model.

    Attributes
    ----------
    circuit_ : EquivalentCircuit
    capacity_ah_ : float
    report_ : dict
        What the model is based on: `anchor`, `series`, `soc_range`, `temperature_range`, the held-out
        `voltage_rmse_v`, and `advice` on what to log next. Without labels, `soc_std` is the median
        standard deviation of SOC on the training log.

    See Also
    --------
    ExtendedKalmanSOC : One extended Kalman filter, with no estimate of health.
    PackSOC : One SOC for each cell of a series pack.
    export_c : A fitted model as C for a microcontroller.

    References
    ----------
    D. Alspach and H. Sorenson, "Nonlinear Bayesian estimation using Gaussian sum approximations", IEEE
    Transactions on Automatic Control 17(4), 1972.

    A. Runnalls, "Kullback-Leibler approach to Gaussian mixture reduction", IEEE Transactions on Aerospace
    and Electronic Systems 43(3), 2007.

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
        nominal_voltage: float | None = None,
        initial_soh: float | None = None,
        initial_soh_std: float | None = None,
        max_filters: int = MAX_FILTERS,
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
        self.nominal_voltage = nominal_voltage
        self.initial_soh = initial_soh
        self.initial_soh_std = initial_soh_std
        self.max_filters = max_filters

    @classmethod
    def from_datasheet(
        cls,
        chemistry: str | None = None,
        capacity_ah: float | None = None,
        *,
        series: int = 1,
        **settings: Any,
    ) -> Self:
        """Return a model that is ready to predict, from a battery's datasheet alone.

        It learns the battery's resistance and the shape of its curve as each run goes on.

        Parameters
        ----------
        chemistry : "nmc", "nca", "lco" or "lfp", optional
            For any other cell, such as LTO or sodium-ion, leave it out and give the maker's curve as `ocv`.
        capacity_ah : float
            The rated capacity of the whole battery.
        series : int, default=1
            The cells in series.
        **settings
            Any other parameter, such as `nominal_voltage`, `max_voltage`, `resistance_ohm` or `ocv`.

        Returns
        -------
        SOCEstimator

        Examples
        --------
        >>> import socml
        >>> model = socml.SOCEstimator.from_datasheet("lfp", capacity_ah=100, series=16)
        >>> round(model.stream().update(time=0.0, current=0.0, voltage=56.0, temperature=25.0).soc, 1)
        1.0
        """
        model = cls(chemistry=chemistry, capacity_ah=capacity_ah, series=series, **settings)
        if model.ocv is None:
            check_choice("chemistry", chemistry, tuple(CHEMISTRIES))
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

        Returns
        -------
        self
        """
        if y is None and self.chemistry is None and self.ocv is None:
            raise ValueError(
                "fit requires y to be passed, but the target y is None. To fit without labels, set chemistry "
                "and capacity_ah. An ocv table can take the place of the chemistry."
            )
        return self._fit_unlabelled(X, lambda: None) if y is None else super().fit(X, y)

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Estimate SOC at each row of X, from that row and the earlier ones of its run.

        Parameters
        ----------
        X : DataFrame or array
            As for `fit`.
        return_std : bool, default=False
            Also return the standard deviation of SOC.

        Returns
        -------
        soc : array of shape (n_rows,)
            From 0 to 1.
        soc_std : array of shape (n_rows,)
            Only with `return_std`.
        """
        soc, sd, *_ = self._run(X).T
        return (soc.copy(), sd.copy()) if return_std else soc.copy()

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
            The highest current that the power limits may use, on charge and on discharge.

        Returns
        -------
        DataFrame
            `remaining_wh` and `time_to_empty_s` until the voltage first falls to `min_voltage`, and their
            standard deviations `remaining_wh_std` and `time_to_empty_s_std`; `max_discharge_w` and
            `max_charge_w`. At rest or on charge the time is NaN, unless a load is given.
        """
        log = self._read_log(X)
        forecaster = Forecaster(self, min_voltage, max_voltage, power_w, current_a, horizon_s, max_current_a)
        found = [
            forecaster.run_filter(
                self._start(), log.rows.take(run), np.empty((run.stop - run.start, len(OUTPUTS)))
            )
            for run in log.runs()
        ]
        return pd.DataFrame(
            np.concatenate(found), X.index if isinstance(X, pd.DataFrame) else None, FORECASTS
        )

    def stream(self, state: bytes | None = None) -> ForecastingStream:
        """Start a run that is fed as its samples arrive, or resume one from the bytes of its `state()`.

        Parameters
        ----------
        state : bytes, optional
            What an earlier stream of this model returned from `state()`, or a snapshot from Python or C.

        Returns
        -------
        ForecastingStream
            It has `update`, `update_many` and `state`, as every stream does, and also `forecast` and
            `forecast_many`.
        """
        check_is_fitted(self)
        return ForecastingStream(self, state)

    def _check_settings(self) -> None:
        require_number("voltage_trust", self.voltage_trust, 0, above=True)
        check_number("series", self.series, 1)
        self._sensor_stds()
        self._check_service_settings()
        if self.chemistry is not None:
            check_choice("chemistry", self.chemistry, tuple(CHEMISTRIES))
            if self.ocv is not None:
                raise ValueError("ocv and chemistry both set the OCV curve. Give one of them.")

    def _check_service_settings(self) -> None:
        """These may be changed on a fitted model."""
        check_number("initial_soc", self.initial_soc, 0, 1)
        check_number("initial_soh", self.initial_soh, 0.4, 1.5)
        check_number("initial_soh_std", self.initial_soh_std, 0, 0.3)
        check_count("max_filters", self.max_filters, 2, MAX_FILTERS)

    def _settings(self) -> Settings:
        return Settings(*(getattr(self, name) for name in Settings._fields))

    def _sensor_stds(self) -> tuple[float, float, float]:
        """The standard deviations of the sensors' errors, scaled to the battery that was fitted."""
        check_number("current_gain_std", self.current_gain_std, 0, 0.5)
        check_number("current_offset_std", self.current_offset_std, 0)
        check_number("voltage_offset_std", self.voltage_offset_std, 0)
        series, parallel = self._layout
        offset_a, offset_v = self.current_offset_std or 0, self.voltage_offset_std or 0
        return self.current_gain_std or 0, offset_a / parallel, offset_v / series

    def _use_datasheet(self, series: float, series_is_certain: bool = True) -> None:
        self._store(fit_datasheet(self._settings(), series, series_is_certain))

    def _fit(self, log: Log, soc: Floats) -> None:
        self._check_settings()
        self._store(fit_labelled(self._settings(), log, soc, self._envelope))

    def _fit_unlabelled(self, X: Any, on_step: Callable[[], object]) -> Self:
        log = self._read_training(X)
        self._check_settings()
        if self.capacity_ah is None:
            template = "Without labels, the capacity must be given. Set {capacity} to the rated one."
            raise as_exception(error("no_capacity", template, capacity=Setting("capacity_ah")))
        self._store(fit_unlabelled(self._settings(), log, self.capacity_ah, on_step))
        note_columns(self, X)
        self._fitted(np.shape(X)[1])
        if not self._nameplate_series():
            self.report_["soc_std"] = float(
                np.median(self._run_log(self._check_rows(log))[:, OUTPUTS.index("soc_std")])
            )
        return self

    def _store(self, fit: Fit) -> None:
        """Show a fit's diagnostics, and keep its model. `circuit_` holds the tables of the whole battery."""
        emit(*fit.diagnostics)
        self._learned, self._envelope, self.report_ = fit.model.as_saved(), fit.envelope, fit.report
        cell, series = fit.model.tables, fit.model.cell["series"].item()
        tables = cell._replace(
            coefficients=series * cell.coefficients, log_error=cell.log_error + np.log(series)
        )
        ocv, circuit = tables.coefficients[..., :1], self._settings().circuit()
        self.circuit_ = circuit._keep(tables, ocv, fit.envelope["typical_c"], self._cell_ah)

    def _model(self) -> Model:
        self._check_service_settings()
        model = Model.from_saved(self._learned, self.circuit_._model)
        cell = model.cell[0]
        cell["rated_ah"] = self.capacity_ah / self._layout[1] if self.capacity_ah else cell["capacity_ah"]
        cell["min_v"], cell["max_v"] = (
            self._envelope[name] / cell["series"] for name in ("lowest_v", "highest_v")
        )
        model = with_initial_soh(model, self.initial_soh, self.initial_soh_std)
        return with_max_filters(with_sensors(model, *self._sensor_stds()), self.max_filters)

    def _nameplate_series(self) -> float:
        """The cells in series if the model comes from a nameplate alone, and 0 otherwise."""
        is_nameplate = (
            self.report_.get("voltage_rmse_v") is None
            and (self.chemistry is not None or self.ocv is not None)
            and bool(self.report_)
        )
        return self._learned["cell"]["series"][0] if is_nameplate else 0.0

    def _nameplate(self, series: float) -> Datasheet:
        """That of the battery that was fitted. The settings of a scaled model are those of the whole pack."""
        unscaled = self.scaled(1 / self._layout[0], 1 / self._layout[1])
        return unscaled._settings().datasheet(series, self._cell_ah)

    def _inspector(self) -> Inspector:
        return replace(super()._inspector(), nameplate_series=self._nameplate_series())

    def _check_rows(self, log: Log) -> Log:
        log = super()._check_rows(log)
        if series := self._nameplate_series():
            wrong = check_nameplate(log, self._cell_ah, self._nameplate(series), series)
            if not wrong and self.chemistry is not None and self.max_voltage is None:
                wrong = check_top_voltage(log.rows.voltage / series, self.chemistry)
            emit(wrong)
        return log

    def _smoothed_soc(self, X: Any) -> Floats:
        return smoothed_soc(self._model(), self._read_log(X), or_nan(self.initial_soc))

    def _start(self) -> State:
        state = initial_state(model := self._model(), or_nan(self.initial_soc), self.max_filters)
        state["track"]["settings"] = self._recorded_settings(model)
        return state

    def _recorded_settings(self, model: Model) -> Floats:
        sensors = np.divide(self._sensor_stds(), [1.0, self._cell_ah, model.cell["series"].item()])
        return np.r_[sensors, self.initial_soh or 0.0, self.initial_soh_std or 0.0]

    def _adopts_states(self, number: int) -> bool:
        """A program makes its datasheet model again in each release, and expects its states to resume."""
        return number <= 2 and self._nameplate_series() > 0

    def _resume(self, state: State, number: int, is_adopted: bool) -> None:
        model = self._model()
        if number <= 2:
            format_2.upgrade_track(state["track"][0])
        if is_adopted:
            adopt_state(state, self._start(), model)
        emit(*apply_settings(state, self._recorded_settings(model)))

    def _warn_of_status(self, out: Floats, reported: int = 0) -> int:
        status, soh = (out[..., OUTPUTS.index(name)] for name in ("status", "soh"))
        if not status.any():
            return reported
        bits = status.astype(int)
        new = Status(int(np.bitwise_or.reduce(bits, axis=None)) & ~reported)
        soh = soh[bits & Status.WRONG_BATTERY > 0]
        holds = "more" if (soh > MAX_SOH).any() else "less" if (soh < 1 / MAX_SOH).any() else ""
        emit(*(self._inspector().diagnose_status(reason, holds) for reason in new))
        return reported | new.value

    def _stepper(self) -> Step:
        model, work = self._model(), Work.new()

        def step(state: State, rows: Rows, out: Floats) -> None:
            run_filter(state["bank"], state["track"], model, work, rows, out)

        return step

    def _check_fitted_state(self) -> None:
        super()._check_fitted_state()
        self._check_circuit(N_PAIRS)
        Model.check_saved(self._learned)
        self._model().check_shapes()
        if series := self._nameplate_series():
            self._nameplate(series)  # raises if the nameplate is not valid

    def _take_snapshot(self, state: State) -> bytes:
        return take_snapshot(state, self._model(), self._identity, self.capacity_ah_)

    def _restore_snapshot(self, state: State, snapshot: bytes) -> None:
        restore_snapshot(state, snapshot, self._model(), self._identity, self.capacity_ah_)

    def _table_lengths(self) -> dict[str, int]:
        return {
            "modes": len(self._model().modes),
            "bank": self.max_filters,
            "bank sizes": self.max_filters + 1,
        }

    def _typical_step_s(self) -> float:
        return self._model().cell["typical_step_s"].item()

    def _from_format_1(self, state: State) -> State:
        if "_learned" in state:
            state = state | {"_learned": format_1.upgrade_model(state["_learned"]), "report_": {}}
        return state

    def _from_format_2(self, state: State) -> State:
        if "_learned" in state:
            state = state | {"_learned": format_2.upgrade_model(state["_learned"])}
        return SOCEstimator().get_params() | state

    def _state_from_format_1(self, state: State) -> State:
        return format_1.upgrade_state(state, Filter.new(MAX_FILTERS), Track.new())
