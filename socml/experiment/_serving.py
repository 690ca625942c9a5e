"""How a logged model answers MLflow's `pyfunc` calls, and so `mlflow models serve`."""

import base64
import binascii
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from mlflow.exceptions import MlflowException
from mlflow.models import ModelSignature
from mlflow.protos.databricks_pb2 import INVALID_PARAMETER_VALUE
from mlflow.sklearn import load_model
from mlflow.types import ParamSchema, ParamSpec

from socml._data.contract import as_frame
from socml.estimators import BaseSOC, estimate_table
from socml.experiment._own_models import best_of

_NO_STATE = "off"
# It names no inputs, which MLflow would enforce by dropping optional columns and refusing integers.
SIGNATURE = ModelSignature(
    params=ParamSchema([ParamSpec("estimate", "boolean", False), ParamSpec("state", "string", _NO_STATE)])
)


class _BadRequest(MlflowException, ValueError):
    """A server passes on only an MlflowException's message, and a caller in Python expects a ValueError."""


def _as_table(data: Any) -> Any:
    """MLflow hands over `inputs` and `instances` as a dict of columns, a list of records or an array."""
    if isinstance(data, Mapping):
        return pd.DataFrame({name: np.atleast_1d(values) for name, values in data.items()})
    if isinstance(data, list) and data and isinstance(data[0], Mapping):
        return pd.DataFrame([{name: np.asarray(value).item() for name, value in row.items()} for row in data])
    return np.atleast_2d(data) if isinstance(data, np.ndarray) else data


def _with_dates_read(log: pd.DataFrame) -> pd.DataFrame:
    """JSON and CSV have no type for a date, so it arrives as text."""
    time = log["time"]
    if time.dtype.kind != "O" or pd.to_numeric(time, errors="coerce").notna().any():
        return log
    dates = pd.to_datetime(time, format="ISO8601", utc=True, errors="coerce")
    if (unread := dates.isna() & time.notna()).any():
        raise ValueError(f"The time {time[unread].iloc[0]!r} is neither seconds nor an ISO 8601 date.")
    return log.assign(time=dates) if dates.notna().any() else log


def _with_nulls(table: pd.DataFrame) -> pd.DataFrame:
    """JSON has no NaN."""
    return table.astype(object).where(table.notna(), None) if table.isna().any(axis=None) else table


class ServedModel:
    def __init__(self, model: Any) -> None:
        self._raw_model, self._model = model, best_of(model)

    def get_raw_model(self) -> Any:
        return self._raw_model

    def predict(self, data: Any, params: Mapping[str, Any] | None = None) -> Any:
        """SOC, or with `estimate` the whole table. With `state`, a dict of that and of the next state."""
        params = params or {}
        try:
            return self._answer(_as_table(data), params.get("estimate"), params.get("state", _NO_STATE))
        except ValueError as error:
            raise _BadRequest(str(error), INVALID_PARAMETER_VALUE) from error

    def _answer(self, X: Any, in_full: bool | None, state: str | None) -> Any:
        if isinstance(self._model, BaseSOC):
            X = _with_dates_read(as_frame(X))
        if state == _NO_STATE:
            return _with_nulls(estimate_table(self._model, X)) if in_full else self._model.predict(X)
        stream = self._resume(state)
        table = stream.update_many(X)
        return {
            "estimates": _with_nulls(table).to_dict("records") if in_full else table["soc"].tolist(),
            "state": base64.b64encode(stream.state()).decode(),
        }

    def _resume(self, state: str | None) -> Any:
        model: Any = self._model
        if not hasattr(model, "stream"):
            raise ValueError(f"A {type(model).__name__} keeps no state. Leave the parameter `state` out.")
        try:
            return model.stream(state=base64.b64decode(state, validate=True) if state else None)
        except binascii.Error:
            raise ValueError(
                '`state` is damaged. Pass the last answer\'s as it came, or "" to start.'
            ) from None


def load_pyfunc(path: str) -> ServedModel:
    return ServedModel(load_model(path))
