"""The contents of `report_`: which data a model is based on, and what further logging would help most."""

from typing import Any

import numpy as np

from socml._data.contract import Log
from socml.estimators.auto.fitting._labelled import Learned


def _advice(anchor: str, soc: tuple[float, float], celsius: tuple[float, float] | None) -> str:
    if anchor == "the chemistry's curve" and soc[1] < 0.99:
        return "Log a charge to full, which anchors the scale."
    if soc[0] > 0.15:
        return f"Log a discharge to below {min(soc[0] - 0.1, 0.15):.0%}, which also pins down the capacity."
    if celsius is None:
        return "Log the battery's temperature, since its resistance depends on it."
    if celsius[0] > 10:
        return f"Log the battery in the cold, if it is used below {celsius[0] - 5:.0f} °C."
    return "Nothing stands out. Fit again when the battery has aged much."


def describe_fit(learned: Learned | None, series: float, anchor: str, log: Log | None) -> dict[str, Any]:
    if learned is None or log is None:
        unknown = dict.fromkeys(["soc_range", "temperature_range", "voltage_rmse_v", "soc_std"])
        return {"anchor": anchor, "series": series, **unknown, "advice": "Fit on a log of this battery."}
    samples = learned.samples
    soc = float(max(samples.soc.min(), 0)), float(min(samples.soc.max(), 1))
    celsius = (
        (float(samples.temperature.min()), float(samples.temperature.max())) if log.has_temperature else None
    )
    return {
        "anchor": anchor,
        "series": series,
        "soc_range": soc,
        "temperature_range": celsius,
        "voltage_rmse_v": float(series * np.sqrt(np.mean(learned.errors_v**2))),
        "soc_std": None,
        "advice": _advice(anchor, soc, celsius),
    }
