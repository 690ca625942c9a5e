"""How long the battery will last, and how much power it can give or take."""

from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from socml._data.clock import Rows
from socml._persistence.stream_state import State
from socml._utils.checks import check_number, require_number
from socml._utils.jit import Floats, in_place
from socml._utils.records import Records
from socml.cell import locate_temperature
from socml.estimators._stream import CellStream
from socml.estimators.auto.filter._count import present_soc
from socml.estimators.auto.filter._model import Model
from socml.estimators.auto.filter._outputs import OUTPUTS, inv_soh_uncertainty, soc_uncertainty
from socml.estimators.auto.filter._run import run_filter
from socml.estimators.auto.filter._state import LOWEST, Work, X
from socml.estimators.auto.forecast._load_history import LONGEST_PAUSE_S
from socml.estimators.auto.forecast._power_limit import power_limit
from socml.estimators.auto.forecast._time_to_empty import Plan, Request, make_plan, read_plan

if TYPE_CHECKING:
    from socml.estimators.auto._estimator import SOCEstimator

FORECASTS = (
    "remaining_wh",
    "remaining_wh_std",
    "time_to_empty_s",
    "time_to_empty_s_std",
    "max_discharge_w",
    "max_charge_w",
)
# The voltage limits of every lithium-ion cell lie between these.
_POSSIBLE_LIMITS_V = 1.0, 5.0


@in_place
def _forecast_row(
    bank: Records,
    tracks: Records,
    held: Model,
    works: Records,
    requests: Records,
    plans: Records,
    celsius: float,
    out: Floats,
) -> None:
    """Write `FORECASTS` for the last row, in the watts of one cell of 1 Ah."""
    model = Model(*held[:-2], held.cell[0], held.tuning[0])
    track, work, request, plan = tracks[0], works[0], requests[0], plans[0]
    if plan.revision != track.load.revision:
        make_plan(track.load, model, request, plan, work)
    soc, soc_sd = present_soc(track) + track.cells.soc_offset[LOWEST], soc_uncertainty(track, model, np.nan)
    soh = 1 / (1 + track.summary.x[X.INV_SOH_EXCESS])
    capacity_sd = soh * inv_soh_uncertainty(track, model)
    energy_wh, energy_sd = read_plan(plan, plan.energy_wh, plan.wh_per_soc, soc, soc_sd)
    hours, hours_sd = read_plan(plan, plan.hours, plan.hours_per_soc, soc, soc_sd)
    given = not (np.isnan(request.power) and np.isnan(request.rate))
    seconds_per_hour = 3600 if given or (plan.has_load and track.load.pause_s <= LONGEST_PAUSE_S) else np.nan
    most_probable, place = (
        bank[track.summary.most_probable],
        locate_temperature(model.tables.knots_c, celsius),
    )
    forecast = (
        soh * energy_wh,
        soh * np.hypot(energy_sd, capacity_sd * energy_wh),
        seconds_per_hour * soh * hours,
        seconds_per_hour * soh * np.hypot(hours_sd, np.hypot(capacity_sd, plan.load_sd) * hours),
        power_limit(most_probable, track, model, place, request, -1.0, plan.states, work),
        power_limit(most_probable, track, model, place, request, 1.0, plan.states, work),
    )
    for column in range(len(FORECASTS)):
        out[column] = forecast[column]


@in_place
def _run_and_forecast(
    bank: Records,
    tracks: Records,
    model: Model,
    works: Records,
    requests: Records,
    plans: Records,
    rows: Rows,
    estimates: Floats,
    forecasts: Floats,
) -> None:
    for k in range(len(estimates)):
        at = slice(k, k + 1)
        row = Rows(
            rows.step_s[at],
            rows.current[at],
            rows.voltage[at],
            rows.temperature[at],
            rows.gap_s[at],
            rows.min_cell_voltage[at],
            rows.max_cell_voltage[at],
        )
        run_filter(bank, tracks, model, works, row, estimates[at])
        _forecast_row(bank, tracks, model, works, requests, plans, rows.temperature[k], forecasts[k])


class Forecaster:
    """Forecasts for one model and one set of limits. Its arguments and results are in the battery's units."""

    def __init__(
        self,
        estimator: "SOCEstimator",
        min_voltage: float | None = None,
        max_voltage: float | None = None,
        power_w: float | None = None,
        current_a: float | None = None,
        horizon_s: float = 10.0,
        max_current_a: float | None = None,
    ) -> None:
        require_number("horizon_s", horizon_s, 0, above=True)
        check_number("max_current_a", max_current_a, 0, above=True)
        if power_w is not None and current_a is not None:
            raise ValueError("power_w and current_a both describe the load. Give one of them.")
        if estimator.chemistry is None:  # Otherwise the envelope holds the model's own limits.
            min_voltage = estimator.min_voltage if min_voltage is None else min_voltage
            max_voltage = estimator.max_voltage if max_voltage is None else max_voltage
        self._model, envelope = estimator._model(), estimator._envelope
        fitted_series, capacity_ah = self._model.cell["series"].item(), estimator.capacity_ah_
        self._series = fitted_series * estimator._layout[0]
        watts = self._series * capacity_ah
        self._units = np.array([1.0 if name.startswith("time") else watts for name in FORECASTS])
        self._request = Request.new(
            min_v=self._limit("min_voltage", min_voltage, envelope["lowest_v"] / fitted_series),
            max_v=self._limit("max_voltage", max_voltage, envelope["highest_v"] / fitted_series),
            power=_size("power_w", power_w) / watts,
            rate=_size("current_a", current_a) / capacity_ah,
            max_rate=(max_current_a or np.inf) / capacity_ah,
            horizon_s=horizon_s,
        )
        low_v, high_v = (self._series * self._request[name].item() for name in ("min_v", "max_v"))
        if low_v >= high_v:
            raise ValueError(f"min_voltage, {low_v:.4g} V, must be below max_voltage, {high_v:.4g} V.")

    def _limit(self, name: str, given_v: float | None, default_v: float) -> float:
        """One cell's limit. It may be given for a cell or for the battery, since its size tells which."""
        check_number(name, given_v, 0, above=True)
        if given_v is None:
            return default_v
        volts = min(given_v, given_v / self._series, key=lambda volts: abs(np.log(volts / default_v)))
        if not _POSSIBLE_LIMITS_V[0] <= volts <= _POSSIBLE_LIMITS_V[1]:
            raise ValueError(
                f"{name} is {given_v:g} V, but this battery's is about {self._series * default_v:.4g} V. "
                "Give it in V, for the whole battery."
            )
        return volts

    def run_filter(self, state: State, rows: Rows, estimates: Floats) -> Floats:
        """Run the filter over the rows, write their estimates, and return their forecasts."""
        forecasts = np.empty((len(estimates), len(FORECASTS)))
        _run_and_forecast(*self._arguments(state), rows, estimates, forecasts)
        return forecasts * self._units

    def latest(self, state: State, celsius: float) -> Floats:
        _forecast_row(*self._arguments(state), celsius, forecast := np.empty(len(FORECASTS)))
        return forecast * self._units

    def _arguments(self, state: State) -> tuple[Any, ...]:
        return state["bank"], state["track"], self._model, Work.new(), self._request, Plan.new()


def _size(name: str, load: float | None) -> float:
    """A load is a discharge, whichever sign it is given."""
    check_number(name, load, -np.inf)
    if load == 0:
        raise ValueError(f"{name} is 0, and with no load the battery never empties. Give the load's size.")
    return np.nan if load is None else abs(load)


class ForecastingStream(CellStream):
    """A run of one battery in progress, which can also forecast. Get one from `SOCEstimator.stream`."""

    def forecast(self, **question: Any) -> SimpleNamespace:
        """Forecast from the last sample.

        Parameters
        ----------
        **question
            The keywords of `SOCEstimator.forecast`.

        Returns
        -------
        SimpleNamespace
            The columns of `SOCEstimator.forecast`, as attributes.
        """
        forecaster = Forecaster(self._estimator, **question)
        if not np.isfinite(self._clocks["time"][0]):
            raise ValueError("The stream has had no sample to forecast from. Call update first.")
        values = forecaster.latest(self._states[0], self._clocks["temperature"][0])
        return SimpleNamespace(**dict(zip(FORECASTS, values.tolist(), strict=True)))

    def forecast_many(self, X: Any, **question: Any) -> pd.DataFrame:
        """Take the next rows of the run, as `update_many` does, and forecast at each of them.

        Parameters
        ----------
        X : DataFrame or array
            The rows, as for `SOCEstimator.predict`.
        **question
            The keywords of `SOCEstimator.forecast`.

        Returns
        -------
        DataFrame
            The columns of `SOCEstimator.estimate`, and then those of `SOCEstimator.forecast`.
        """
        forecaster = Forecaster(self._estimator, **question)
        if len(X) == 0:
            return self.update_many(X).reindex(columns=OUTPUTS + FORECASTS)
        index, rows = self._admit_chunk(X)
        estimates = np.empty((len(index), len(OUTPUTS)))
        forecasts = forecaster.run_filter(self._states[0], rows, estimates)
        found = self._model._as_frame(self._finish(estimates), index)
        return found.assign(**dict(zip(FORECASTS, forecasts.T, strict=True)))
