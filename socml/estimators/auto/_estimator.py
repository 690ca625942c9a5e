"""The recommended estimator."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from socml._data.clock import Rows
from socml._utils.checks import require_number
from socml._utils.jit import Floats
from socml.estimators._base import State, Step, or_nan
from socml.estimators.auto._format_1 import upgrade_model, upgrade_state
from socml.estimators.auto._sources import ThreeSources
from socml.estimators.auto.filter._outputs import OUTPUTS
from socml.estimators.auto.filter._run import follow, start
from socml.estimators.auto.filter._state import N_PAIRS, Work
from socml.estimators.auto.fitting._smoother import hindsight
from socml.estimators.auto.forecast._forecaster import FORECASTS, Forecaster, ForecastingStream


class SOCEstimator(ThreeSources):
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
    chemistry : "nmc", "nca", "lco" or "lfp", optional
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
        `voltage_rmse_v`, and `advice` on what to log next. Without labels, `soc_std` is the median
        deviation on the training log.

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
        chemistry : "nmc", "nca", "lco" or "lfp"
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
