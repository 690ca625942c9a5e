"""Suiting a model to the battery in a log, and following a log of any length."""

import copy
from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from socml._data.contract import read_rows, run_edges
from socml.estimators._base import BaseSOC
from socml.estimators._pack import PackSOC, cell_columns
from socml.estimators.auto._doubts import guess_series
from socml.estimators.auto._estimator import SOCEstimator

_CHUNK_SAMPLES = 1 << 18
_CELLS_ADD_UP = 0.03

# The keywords of `forecast`, or None for no forecast.
Question = Mapping[str, Any] | None


class Series(NamedTuple):
    """How many cells a log shows to be in series."""

    cells: int
    sure: bool

    def __str__(self) -> str:
        unsure = "" if self.sure else " Another count would fit too, so the band is wider."
        return (
            f"The voltage suggests {self.cells} cell{'s' * (self.cells > 1)} in series.{unsure} "
            "Confirm or override it with --series."
        )


@lru_cache(maxsize=32)
def _from_datasheet(chemistry: str, capacity_ah: float, series: Series) -> SOCEstimator:
    model = SOCEstimator.from_datasheet(chemistry, capacity_ah, series=series.cells)
    if series.sure:
        return model
    model._use_datasheet(series.cells, sure=False)
    return model._fitted(model.n_features_in_)


class Label(NamedTuple):
    """Stands in for a model. It may leave the number of cells in series to each battery's log."""

    chemistry: str
    capacity_ah: float
    series: int | None
    sensors: Mapping[str, float]

    def count_series(self, log: pd.DataFrame) -> Series:
        if self.series:
            return Series(self.series, True)
        if log["voltage"].isna().all():
            raise ValueError("No voltage shows how many cells are in series. Give that with --series.")
        cells = cell_columns(log)
        if cells and abs(log[cells].median().sum() / log["voltage"].median() - 1) < _CELLS_ADD_UP:
            return Series(len(cells), True)
        count, sure = guess_series(read_rows(log), self.chemistry, self.capacity_ah)
        return Series(int(count), bool(sure))

    def model(self, series: Series) -> SOCEstimator:
        return adapted(_from_datasheet(self.chemistry, self.capacity_ah, series), 1, 1, self.sensors)


def adapted(model: Any, series: int, parallel: int, sensors: Mapping[str, float]) -> Any:
    """A fitted model for a pack of its batteries, with the deviations of the sensors on that pack."""
    if (series, parallel, sensors) == (1, 1, {}):
        return model
    model = model.estimator_ if isinstance(model, PackSOC) else model
    if not isinstance(model, BaseSOC):
        raise ValueError(f"A {type(model).__name__} cannot be adapted to another battery or other sensors.")
    if sensors and not isinstance(model, SOCEstimator):
        raise ValueError(f"A {type(model).__name__} takes no sensor deviations. Only the model auto does.")
    model = copy.copy(model.scaled(series, parallel)).set_params(**sensors)
    model.stream()  # refuses a deviation that is out of range
    return model


def suited_to(model: Any, log: pd.DataFrame, known: Series | None = None) -> tuple[Any, Series | None]:
    """The model to run on a log, and the cells in series if it comes from a label.

    A log with cell voltages gets a pack of the model, unless the model is for the whole's voltage.
    """
    if isinstance(model, Label):
        series = known if known and model.series in (None, known.cells) else model.count_series(log)
        return model.model(series), series
    model = model.estimator_ if isinstance(model, PackSOC) else model
    if len(cell_columns(log)) < 2 or not isinstance(model, BaseSOC):
        return model, None
    whole_v = log["voltage"].median() if "voltage" in log else np.nan
    is_for_whole = whole_v < 1.2 * model._layout[0] * model._envelope["highest_v"]
    return model if is_for_whole else PackSOC.from_fitted(model), None


def can_stream(model: Any) -> bool:
    return isinstance(model, BaseSOC | PackSOC | Label)


def identity_of_model(model: Any) -> str:
    """What tells a model from any other, whether it runs on one cell or on each of a pack's."""
    if isinstance(model, Label):
        return f"{model.chemistry}, {model.capacity_ah:g} Ah"
    return (model.estimator_ if isinstance(model, PackSOC) else model)._identity


def check_can_forecast(model: Any) -> None:
    if isinstance(model, PackSOC):
        raise ValueError("A forecast is for the whole pack. Give its number of cells with --series.")
    if not isinstance(model, SOCEstimator | Label):
        raise ValueError(f"A {type(model).__name__} gives no forecast. Only the model auto does.")


def check_log(model: Any, log: pd.DataFrame, forecast: Question) -> None:
    """Raise and warn as `estimate` would. A stream judges all it has ever seen, and so misses one bad day."""
    if forecast is not None:
        check_can_forecast(model)
    model._read_log(log)


def follow_run(stream: Any, run: pd.DataFrame, forecast: Question) -> Iterator[pd.DataFrame]:
    """The estimates for a run that has passed `check_log`, chunk by chunk, with any forecast."""
    n_rows = _CHUNK_SAMPLES // max(len(cell_columns(run)), 1)
    for first in range(0, len(run), n_rows):
        chunk = run.iloc[first : first + n_rows]
        with stream._vouched_for():
            found = stream.update_many(chunk) if forecast is None else stream.forecast_many(chunk, **forecast)
        yield found


def follow_log(model: Any, log: pd.DataFrame, forecast: Question) -> Iterator[pd.DataFrame]:
    for first, end in pairwise(run_edges(log)):
        yield from follow_run(model.stream(), log.iloc[first:end], forecast)


def leap_s(stream: Any) -> float:
    """The gap before a stream's last sample. The next sample may yet show that leap to be a glitch."""
    clock = stream._clocks[0]
    leap = clock["time"] - clock["time_before_gap"]
    return float(leap) if np.isfinite(leap) else 0.0
