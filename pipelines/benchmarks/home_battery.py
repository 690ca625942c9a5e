"""A simulated year of a home LFP battery: SOCEstimator beside the rule "count, and reset at full"."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

import socml
from pipelines.benchmarks._house import DEAD_BAND_A, FULL_V, N_CELLS, RATED_AH, simulate_house
from pipelines.benchmarks._suites import SIGNALS, run_parts
from pipelines.tables import docs_table

NAMEPLATE = {"chemistry": "lfp", "capacity_ah": RATED_AH, "series": N_CELLS}
# The rule takes the battery as full near the charger's voltage, once the current is below this C-rate.
_RESET_V, _TAIL_C_RATE = N_CELLS * (FULL_V - 0.02), 0.04
_TRAINING_DAYS = 30


def count_and_reset(log: pd.DataFrame) -> np.ndarray:
    """What a cheap BMS shows. It starts at 100%, and its count stops at 0 and at 100%."""
    gained = log["current"] * log["time"].diff().fillna(0) / 3600 / RATED_AH
    is_full = (log["voltage"] >= _RESET_V) & (log["current"] < _TAIL_C_RATE * RATED_AH)
    shown, soc = np.empty(len(log)), 1.0
    for row, (step, reset) in enumerate(zip(gained.tolist(), is_full.tolist(), strict=True)):
        shown[row] = soc = 1.0 if reset else min(max(soc + step, 0.0), 1.0)
    return shown


def score(found: pd.DataFrame, log: pd.DataFrame) -> dict[str, float]:
    error, dark = 100 * (found["soc"] - log["soc"]).abs(), log["dark"]
    covered = error <= 200 * found["soc_std"] if "soc_std" in found else pd.Series(np.nan, log.index)
    flagged = found["status"] != 0 if "status" in found else pd.Series(np.nan, log.index)
    return {
        "RMSE, ten months": np.sqrt((error[~dark] ** 2).mean()),
        "RMSE, two dark months": np.sqrt((error[dark] ** 2).mean()),
        "Largest error": error.max(),
        "Dark rows within ±2σ, %": 100 * covered[dark].mean(),
        "Dark rows with a status, %": 100 * flagged[dark].mean(),
    }


def year(data: Path) -> pd.DataFrame:
    """A simulated year of a home battery, with errors in points"""
    log, last_spring = simulate_house(365), simulate_house(_TRAINING_DAYS, seed=1).filter(SIGNALS)
    told = {"current_offset_std": DEAD_BAND_A / 2}
    models = {
        "Datasheet only": socml.SOCEstimator.from_datasheet(**NAMEPLATE),
        "Datasheet, told the sensor's accuracy": socml.SOCEstimator.from_datasheet(**NAMEPLATE, **told),
        "Fitted without labels": socml.SOCEstimator(**NAMEPLATE).fit(last_spring),
    }
    estimates = {"Count, and reset at full": pd.DataFrame({"soc": count_and_reset(log)})}
    estimates |= {name: model.estimate(log.filter(SIGNALS)) for name, model in models.items()}
    scores = pd.DataFrame({name: score(found, log) for name, found in estimates.items()}).T
    shown = scores.map(lambda value: "" if np.isnan(value) else f"{value:.1f}")
    docs_table("home-battery", shown.reset_index(names="Gauge").to_dict("records"))
    return scores


def main(argv: Sequence[str] | None = None) -> None:
    run_parts("benchmarks.home_battery", __doc__, {"year": year}, argv)


if __name__ == "__main__":
    main()
