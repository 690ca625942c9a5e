"""One battery, sample by sample."""

import warnings
from typing import Any

import pandas as pd

from socml.estimators import PackSOC, Question, can_stream, check_can_forecast, suited_to


def _as_log(sample: dict[str, Any]) -> pd.DataFrame:
    cells = {f"voltage_{cell}": volts for cell, volts in enumerate(sample["cells"], 1)}
    return pd.DataFrame([{name: sample[name] for name in ("time", "current", "voltage")} | cells])


class Feed:
    """Starts a stream at the first sample, and again whenever the run changes."""

    def __init__(self, model: Any, forecast: Question) -> None:
        if not can_stream(model):
            raise ValueError(f"A {type(model).__name__} cannot take one sample at a time. Give it files.")
        self._model, self._forecast = model, forecast
        self._stream: Any = None
        self._run, self._is_pack = None, False

    def answer(self, sample: dict[str, Any]) -> dict[str, float]:
        stream, is_pack = self._stream, self._is_pack
        if stream is None or sample["run"] != self._run:
            model, series = suited_to(self._model, _as_log(sample))
            if series and not self._model.series:
                warnings.warn(str(series), stacklevel=2)
            if self._forecast is not None:
                check_can_forecast(model)
            stream, is_pack = model.stream(), isinstance(model, PackSOC)
        voltage = sample["cells" if is_pack else "voltage"]
        found = vars(stream.update(sample["time"], sample["current"], voltage, sample["temperature"]))
        self._stream, self._run, self._is_pack = stream, sample["run"], is_pack
        return found if self._forecast is None else found | vars(stream.forecast(**self._forecast))
