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
    fitted_folds,
    mean_by,
    run_parts,
    score_estimates,
    vehicle_halves,
    with_coverage,
)
from pipelines.tables import docs_table, slashed
from socml.experiment._faults import FAULTS

_N_DISCHARGES, _HEALTH_EDGES = 40, [0.7, 0.8, 0.9, np.inf]
# A late start on an old cell is scored for a model that is told to expect one.
AGE_EXPECTED = {"initial_soh": 0.85, "initial_soh_std": 0.1}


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
                    score = score_estimates(*model.predict(rows, return_std=True), rows["soc"])
                    yield {"suite": suite, "fault": fault, **score}


def _fault_table(name: str, scores: Iterator[dict]) -> pd.DataFrame:
    table = mean_by(["suite", "fault"], scores)
    shown = table.drop("dropout", level="fault", errors="ignore")  # It is in the table of the drive cycles.
    docs_table(
        name,
        (
            {"Suite": suite} | {fault: with_coverage(score) for fault, score in shown.loc[suite].iterrows()}
            for suite in table.index.unique("suite")
        ),
    )
    return table


def rough(data: Path) -> pd.DataFrame:
    """Rough conditions, with default settings"""
    return _fault_table("rough", _score_faults(data, ROUGH, told=False))


def sensors(data: Path) -> pd.DataFrame:
    """Sensor faults, for a model told standard deviations of 2%, C/30 and 10 mV"""
    return _fault_table("sensors", _score_faults(data, SENSOR_FAULTS, told=True))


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
            told = copy.copy(model).set_params(**AGE_EXPECTED) if case == "late start" else model
            both = log.join(told.estimate(log).add_suffix("_found"))[log["valid"]]
            for health, rows in both.groupby(pd.cut(both["soh"], _HEALTH_EDGES, right=False), observed=True):
                soh = score_estimates(rows["soh_found"], rows["soh_std_found"], rows["soh"])
                score = score_estimates(rows["soc_found"], rows["soc_std_found"], rows["soc"])
                score |= {"soh RMSE": soh["RMSE"], "soh covered, %": soh["covered, %"]}
                yield {"cell": name, "case": case, "health from": health.left, **score}


def ageing(data: Path) -> pd.DataFrame:
    """Ageing cells, fitted on their first ten cycles"""
    scores = mean_by(["cell", "case", "health from"], _score_ageing(data))
    columns = {
        "SOC": ("RMSE", ".2f"),
        "`soh`": ("soh RMSE", ".1f"),
        "`soh` within ±2σ, %": ("soh covered, %", ".0f"),
    }
    docs_table(
        "ageing",
        (
            {"Cell": f"`{cell}`", "Case": case}
            | {title: slashed(rows[column].iloc[::-1], spec) for title, (column, spec) in columns.items()}
            for (cell, case), rows in scores.groupby(["cell", "case"], sort=False)
        ),
    )
    return scores


def _rmse_on_its_scale(soc: np.ndarray, vehicles_soc: pd.Series) -> float:
    """A vehicle's SOC has its own zero and span, so allow a straight line with a slope of 0.8 to 1.3."""
    residual = vehicles_soc - np.clip(np.cov(soc, vehicles_soc)[0, 1] / soc.var(ddof=1), 0.8, 1.3) * soc
    return 100 * residual.std(ddof=0)


def vehicles(data: Path) -> pd.DataFrame:
    """Vehicles, scored against their own SOC"""
    scores, rows = {}, []
    for name, nameplate in VEHICLES.items():
        train, test = vehicle_halves(data, name)
        model = socml.SOCEstimator().fit(train, train["soc"])
        without_labels = {
            "Without labels": socml.SOCEstimator(**nameplate).fit(train),
            "Datasheet only": socml.SOCEstimator.from_datasheet(**nameplate),
        }
        errors = {
            key: _rmse_on_its_scale(one.predict(test), test["soc"]) for key, one in without_labels.items()
        }
        scores[name] = score_estimates(*model.predict(test, return_std=True), test["soc"]) | errors
        battery = f"`{name}`, {nameplate['chemistry'].upper()}, {nameplate['capacity_ah']:g} Ah"
        rows.append(
            {"Vehicle": battery, "Fitted on its gauge": with_coverage(scores[name])}
            | {key: f"{error:.2f}" for key, error in errors.items()}
        )
    docs_table("vehicles", rows)
    return pd.DataFrame(scores).T


def score_life(chemistry: str, n_days: int, n_parts: int) -> pd.DataFrame:
    """The errors in each part of a life that fades to 75%, with a current sensor that reads C/100 high."""
    train, life = first_weeks(chemistry), simulate_life(chemistry, n_days, last_health=0.75)
    found = (
        socml.SOCEstimator().fit(train, train["soc"]).estimate(life.assign(current=life["current"] + 0.01))
    )
    both = life.join(found.add_suffix("_found"))
    scores = {
        int(part) + 1: score_estimates(rows["soc_found"], rows["soc_std_found"], rows["soc"])
        | {"largest": 100 * (rows["soc_found"] - rows["soc"]).abs().max()}
        | {"soh RMSE": socml.metrics.rmse(rows["soh"], rows["soh_found"])}
        for part, rows in both.groupby(life["time"] * n_parts // (n_days * DAY_S))
    }
    return pd.DataFrame(scores).T


def years(data: Path) -> pd.DataFrame:
    """Five simulated years of daily use"""
    lives = {name: score_life(name, 5 * 365, 5) for name in CHEMISTRIES}
    docs_table(
        "five-years",
        (
            {"Cell": name.upper()}
            | {f"Year {year}": with_coverage(score) for year, score in life.iterrows()}
            | {"Largest error after year 1": f"{life['largest'].iloc[1:].max():.1f}"}
            | {"`soh`, worst year": f"{life['soh RMSE'].max():.1f}"}
            for name, life in lives.items()
        ),
    )
    return pd.concat(lives, names=["cell", "year"])


def main(argv: Sequence[str] | None = None) -> None:
    parts = {part.__name__: part for part in (rough, sensors, ageing, vehicles, years)}
    run_parts("benchmarks.service", __doc__, parts, argv)


if __name__ == "__main__":
    main()
