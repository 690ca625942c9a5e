"""Adapting a model to the battery in a log, and running it on a log of any length."""

import copy
import json
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from socml._data.contract import read_rows
from socml._utils.diagnostic import Diagnostic, Setting, emit, error
from socml.diagnostics import infer_series, series_was_inferred
from socml.estimators._base import BaseSOC
from socml.estimators._pack import PackSOC, cell_columns
from socml.estimators.auto._estimator import SOCEstimator

_CHUNK_SAMPLES = 1 << 18
# The cells' voltages add up to the pack's if their sum is within this fraction of it.
_CELLS_ADD_UP = 0.03
# A voltage of up to this many times a model's highest is taken as that of the model's own battery.
_VOLTAGE_MARGIN = 1.2
_MAX_CELL_V = 5.0
_ADJUSTABLE = (
    "current_gain_std",
    "current_offset_std",
    "voltage_offset_std",
    "initial_soh",
    "initial_soh_std",
)

# The keywords of `forecast`, or None for no forecast.
ForecastOptions = Mapping[str, Any] | None


class Series(NamedTuple):
    """How many cells are in series, and whether no other count fits the log."""

    cells: int
    sure: bool

    def as_warning(self) -> Diagnostic:
        return series_was_inferred(self.cells, self.sure)


@lru_cache(maxsize=32)
def _from_datasheet(settings_json: str, series: Series) -> SOCEstimator:
    model = SOCEstimator.from_datasheet(**json.loads(settings_json), series=series.cells)
    if series.sure:
        return model
    model._use_datasheet(series.cells, False)
    return model._fitted(model.n_features_in_)


class Nameplate(NamedTuple):
    """Takes the place of a model. Without `series`, each battery's log gives the number of cells.

    `entries` are the keywords of `SOCEstimator.from_datasheet` that describe the battery, and `adjustments`
    those that `set_params` can change from one job to the next.
    """

    series: int | None
    entries: Mapping[str, Any]
    adjustments: Mapping[str, float]

    @classmethod
    def of(cls, series: int | None, settings: Mapping[str, Any]) -> Self:
        """Refuse a bad value at once, before any log is read."""
        adjustments = {name: value for name, value in settings.items() if name in _ADJUSTABLE}
        entries = {name: value for name, value in settings.items() if name not in _ADJUSTABLE}
        # Only a chemistry tells how many cells a voltage is.
        nameplate = cls(series if "chemistry" in entries else series or 1, entries, adjustments)
        volts = [
            entries[name] for name in ("max_voltage", "min_voltage", "nominal_voltage") if name in entries
        ]
        if not nameplate.series and max(volts, default=0) > _MAX_CELL_V:
            template = (
                "The nameplate gives the voltage of a whole battery. Give its number of cells with {series}."
            )
            emit(error("series_unknown", template, series=Setting("series")))
        nameplate.model(Series(nameplate.series or 1, True))
        return nameplate

    def __str__(self) -> str:
        entries = dict(self.entries)
        kind, capacity_ah = entries.pop("chemistry", "an OCV table"), entries.pop("capacity_ah")
        others = (f"{name} {entries[name]:g}" for name in sorted(entries) if name != "ocv")
        return ", ".join([kind, f"{capacity_ah:g} Ah", *others])

    def count_series(self, log: pd.DataFrame) -> Series:
        if self.series:
            return Series(self.series, True)
        if log["voltage"].isna().all():
            template = "No voltage shows how many cells are in series. Give that with {series}."
            emit(error("series_unknown", template, series=Setting("series")))
        cells = cell_columns(log)
        if cells and abs(log[cells].median().sum() / log["voltage"].median() - 1) < _CELLS_ADD_UP:
            return Series(len(cells), True)
        count, sure = infer_series(read_rows(log), self.entries["chemistry"], self.entries["capacity_ah"])
        return Series(int(count), bool(sure))

    def model(self, series: Series) -> SOCEstimator:
        return adapted(_from_datasheet(json.dumps(self.entries), series), 1, 1, self.adjustments)


def adapted(model: Any, series: int, parallel: int, settings: Mapping[str, float]) -> Any:
    """A fitted model for a pack of its batteries, with settings for that pack's sensors and health."""
    if (series, parallel, settings) == (1, 1, {}):
        return model
    model = model.estimator_ if isinstance(model, PackSOC) else model
    if not isinstance(model, BaseSOC):
        raise ValueError(f"A {type(model).__name__} cannot be adapted to another battery or other sensors.")
    if settings and not isinstance(model, SOCEstimator):
        raise ValueError(f"A {type(model).__name__} takes no sensor errors and no health. Only auto does.")
    model = copy.copy(model.scaled(series, parallel)).set_params(**settings)
    model.stream()  # refuses a value that is out of range
    return model


def suited_to(model: Any, log: pd.DataFrame, known: Series | None = None) -> tuple[Any, Series | None]:
    """The model to run on a log, and the cells in series if it comes from a nameplate.

    A log with cell voltages gets a `PackSOC`, unless the model was made for the voltage of the whole pack.
    """
    if isinstance(model, Nameplate):
        series = known if known and model.series in (None, known.cells) else model.count_series(log)
        return model.model(series), series
    model = model.estimator_ if isinstance(model, PackSOC) else model
    if len(cell_columns(log)) < 2 or not isinstance(model, BaseSOC):
        return model, None
    whole_v = log["voltage"].median() if "voltage" in log else np.nan
    is_for_whole = whole_v < _VOLTAGE_MARGIN * model._layout[0] * model._envelope["highest_v"]
    return model if is_for_whole else PackSOC.from_fitted(model), None


def can_stream(model: Any) -> bool:
    return isinstance(model, BaseSOC | PackSOC | Nameplate)


def identity_of_model(model: Any) -> str:
    """A fingerprint of the model. It is the same whether it runs on one cell or on each of a pack's."""
    if isinstance(model, Nameplate):
        return str(model)
    return (model.estimator_ if isinstance(model, PackSOC) else model)._identity


def can_forecast(model: Any, log: pd.DataFrame) -> bool:
    return isinstance(model, Nameplate) or isinstance(suited_to(model, log)[0], SOCEstimator)


def check_can_forecast(model: Any) -> None:
    if isinstance(model, PackSOC):
        template = "A forecast is for the whole pack. Give its number of cells with {series}."
        emit(error("forecast_of_cells", template, series=Setting("series", in_python="scaled(series=...)")))
    if not isinstance(model, SOCEstimator | Nameplate):
        raise ValueError(f"A {type(model).__name__} gives no forecast. Only the model auto does.")


def validate_log(model: Any, log: pd.DataFrame) -> None:
    """Raise and warn as `estimate` would. A stream checks its whole history, so it can miss one bad day."""
    model._read_log(log)


def estimate_in_chunks(stream: Any, run: pd.DataFrame, forecast: ForecastOptions) -> Iterator[pd.DataFrame]:
    """The estimates for a run that has passed `validate_log`, chunk by chunk, with any forecast."""
    n_rows = _CHUNK_SAMPLES // max(len(cell_columns(run)), 1)
    for first in range(0, len(run), n_rows):
        chunk = run.iloc[first : first + n_rows]
        with stream._vouched_for():
            found = stream.update_many(chunk) if forecast is None else stream.forecast_many(chunk, **forecast)
        yield found


def estimate_table(model: Any, X: pd.DataFrame) -> pd.DataFrame:
    """All that a model estimates for each row. A regressor that is not one of ours gives only `soc`."""
    if hasattr(model, "estimate"):
        return model.estimate(X)
    return pd.DataFrame({"soc": model.predict(X)}, index=getattr(X, "index", None))


def last_gap_s(stream: Any) -> float:
    """The gap before a stream's last sample, or 0. The next sample may show that it was a clock error."""
    clock = stream._clocks[0]
    gap_s = clock["time"] - clock["time_before_gap"]
    return float(gap_s) if np.isfinite(gap_s) else 0.0
