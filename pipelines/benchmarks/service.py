"""SOCEstimator in service: harsher faults, ageing cells, vehicles, and five simulated years."""

import copy
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import socml
from pipelines._life import CHEMISTRIES, DAY_S, first_weeks, simulate_life
from pipelines.benchmarks._suites import (
    AGEING,
    NEW_CYCLES,
    SUITES,
    VEHICLES,
    band_score,
    fitted_folds,
    mean_by,
    run_parts,
    vehicle_halves,
)
from socml.experiment._faults import FAULTS

_N_DISCHARGES, _HEALTH_EDGES = 40, [0.7, 0.8, 0.9, np.inf]


def _glitches(run: pd.DataFrame, capacity_ah: float) -> list[pd.DataFrame]:
    (cut,) = FAULTS["dropout"].versions(run, capacity_ah)
    first_back = cut.index == run.index[len(run) // 2]
    return [
        cut.assign(voltage=cut["voltage"].mask(first_back, v)) for v in run["voltage"].agg(["min", "max"])
    ]


def _snapshots(run: pd.DataFrame, capacity_ah: float) -> list[pd.DataFrame]:
    rows = run[::10].round({"voltage": 2})
    return [rows.assign(current=(rows["current"] / capacity_ah).round(2) * capacity_ah)]


SENSOR_FAULTS = {
    "3% gain": FAULTS["current_gain"].versions,
    "C/20 offset": lambda run, ah: [run.assign(current=run["current"] + a) for a in (ah / 20, -ah / 20)],
    "15 mV": lambda run, _: [run.assign(voltage=run["voltage"] + v) for v in (0.015, -0.015)],
}
ROUGH = SENSOR_FAULTS | {
    "75% capacity": lambda run, _: [run.assign(time=0.75 * run["time"])],
    "dropout": FAULTS["dropout"].versions,
    "dropout, glitch": _glitches,
    "coarse": _snapshots,
}


def _score_faults(data: Path, faults: dict, told: bool) -> Iterator[dict]:
    for suite in "CALCE", "LG", "A123":
        capacity_ah = SUITES[suite].capacity_ah
        sensors = {
            "current_gain_std": 0.02,
            "current_offset_std": capacity_ah / 30,
            "voltage_offset_std": 0.01,
        }
        for model, runs in fitted_folds(data, suite):
            model = copy.copy(model).set_params(**sensors) if told else model
            for fault, versions in faults.items():
                for rows in (rows for run in runs for rows in versions(run, capacity_ah)):
                    score = band_score(*model.predict(rows, return_std=True), rows["soc"])
                    yield {"suite": suite, "fault": fault, **score}


def rough(data: Path) -> pd.DataFrame:
    """Rough conditions, with default settings"""
    return mean_by(["suite", "fault"], _score_faults(data, ROUGH, told=False))


def sensors(data: Path) -> pd.DataFrame:
    """Sensor faults, for a model told deviations of 2%, C/30 and 10 mV"""
    return mean_by(["suite", "fault"], _score_faults(data, SENSOR_FAULTS, told=True))


@cache
def ageing_cases(data: Path, name: str) -> tuple[socml.SOCEstimator, dict[str, pd.DataFrame]]:
    """A model of the cell's first cycles, and four ways to see the rest of its life, with the true `soh`."""
    log = pd.read_parquet(data / "ageing" / f"{name}.parquet")
    is_new = log["cycle"] <= NEW_CYCLES
    log["soh"] = log["capacity_ah"] / log["capacity_ah"][is_new].mean()
    last_cycle = log["cycle"][log["valid"] & (log["soh"] >= _HEALTH_EDGES[0])].max()
    life = log[~is_new & (log["cycle"] <= last_cycle)]
    cycles = life["cycle"][life["valid"]].unique()
    drawn = life[
        life["cycle"].isin(cycles[:: len(cycles) // _N_DISCHARGES])
        & (life["current"] < -0.4 * life["capacity_ah"])
    ]
    discharges = drawn[drawn.groupby("cycle")["soc"].cummax() > 0.9].rename(columns={"cycle": "run"})
    return socml.SOCEstimator().fit(log[is_new], log["soc"][is_new]), {
        "whole life": life,
        "only 30-90% seen": life[life["soc"].between(0.3, 0.9)],
        "one discharge": discharges[discharges["soc"] <= 1],
        "late start": discharges[discharges["soc"] <= 0.7],
    }


def _score_ageing(data: Path) -> Iterator[dict]:
    for name in AGEING:
        model, cases = ageing_cases(data, name)
        for case, log in cases.items():
            both = log.join(model.estimate(log), rsuffix="_found")[log["valid"]]
            for health, rows in both.groupby(pd.cut(both["soh"], _HEALTH_EDGES, right=False), observed=True):
                soh = band_score(rows["soh_found"], rows["soh_std"], rows["soh"])
                score = band_score(rows["soc_found"], rows["soc_std"], rows["soc"])
                score |= {"soh RMSE": soh["RMSE"], "soh covered, %": soh["covered, %"]}
                yield {"cell": name, "case": case, "health from": health.left, **score}


def ageing(data: Path) -> pd.DataFrame:
    """Ageing cells, fitted on their first ten cycles"""
    return mean_by(["cell", "case", "health from"], _score_ageing(data))


def vehicles(data: Path) -> pd.DataFrame:
    """Vehicles, fitted on and scored against their own SOC"""
    scores = {}
    for name in VEHICLES:
        train, test = vehicle_halves(data, name)
        model = socml.SOCEstimator().fit(train, train["soc"])
        scores[name] = band_score(*model.predict(test, return_std=True), test["soc"])
    return pd.DataFrame(scores).T


def follow_life(chemistry: str, n_days: int, n_parts: int) -> pd.DataFrame:
    """The errors in each part of a life that fades to 75%, with a current sensor that reads C/100 high."""
    train, life = first_weeks(chemistry), simulate_life(chemistry, n_days, last_health=0.75)
    found = (
        socml.SOCEstimator().fit(train, train["soc"]).estimate(life.assign(current=life["current"] + 0.01))
    )
    both = life.join(found, rsuffix="_found")
    scores = {
        int(part) + 1: band_score(rows["soc_found"], rows["soc_std"], rows["soc"])
        | {"largest": 100 * (rows["soc_found"] - rows["soc"]).abs().max()}
        | {"soh RMSE": socml.metrics.rmse(rows["soh"], rows["soh_found"])}
        for part, rows in both.groupby(life["time"] * n_parts // (n_days * DAY_S))
    }
    return pd.DataFrame(scores).T


def years(data: Path) -> pd.DataFrame:
    """Five simulated years of daily use"""
    return pd.concat({name: follow_life(name, 5 * 365, 5) for name in CHEMISTRIES}, names=["cell", "year"])


def main(argv: Sequence[str] | None = None) -> None:
    parts = {part.__name__: part for part in (rough, sensors, ageing, vehicles, years)}
    run_parts("benchmarks.service", __doc__, parts, argv)


if __name__ == "__main__":
    main()
