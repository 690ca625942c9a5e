"""The logs on which the priors are fitted, each with a model that was not fitted on it."""

import copy
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import socml
from pipelines.benchmarks import cells, home_battery
from pipelines.benchmarks._house import DAY_S, simulate_house
from pipelines.benchmarks._suites import (
    AGEING,
    SIGNALS,
    SUITES,
    VEHICLES,
    fitted_folds,
    lab_folds,
    vehicle_halves,
)
from pipelines.benchmarks.service import AGE_EXPECTED, ROUGH, ageing_cases
from pipelines.benchmarks.unlabelled import scraps
from socml._data.contract import Log
from socml.experiment._faults import FAULTS

# Each family's part of the whole score. Within a family, every scenario counts alike.
FAMILY_WEIGHTS = {
    "cells": 0.36,
    "drive cycles": 0.27,
    "ageing": 0.16,
    "vehicles": 0.05,
    "home": 0.1,
    "events": 0.06,
}
_HOME, _HOME_DAYS = "simulated home", 30
_EVENT_DAYS, _HALVING_DAY, _WRONG_SERIES_DAYS = 12, 2.7, (1.2, 3.2)
_MIN_EVENT_C, _WIRING_V_PER_C_RATE, _SWAP_S = 15.0, 0.06, 20.0


class Case(NamedTuple):
    """`rows` holds the true `soc`, and for an ageing cell the true `soh` and whether both are `valid`."""

    family: str
    scenario: str
    cell: str
    route: str
    model: socml.SOCEstimator
    rows: pd.DataFrame
    # If given, the labels count on this capacity, so the charge drawn is compared.
    rated_ah: float | None = None
    # The rows as the model reads them, which is done once.
    log: Log | None = None


def _many_cells(data: Path) -> Iterator[Case]:
    for name, cell in cells.read_cells(data / "cells"):
        rated_ah = cell.nameplate["capacity_ah"]
        for route in cells.ROUTES:
            model = cells.make_model(route, cell)
            for condition, rows in (one for test in cell.tests for one in cells.versions(test, rated_ah)):
                yield Case("cells", f"{route}, {condition}", name, route, model, rows, rated_ah)


def _drive_cycles(data: Path) -> Iterator[Case]:
    starts = {"clean": lambda run, _: [run], "late start": FAULTS["late_start"].versions}
    faults = starts | {
        name: FAULTS[name].versions for name in ("current_offset", "voltage_offset", "capacity_loss")
    }
    for name, suite in SUITES.items():
        nameplate = {"chemistry": suite.chemistry, "capacity_ah": suite.capacity_ah}
        for (train, runs), (labelled, _) in zip(lab_folds(data, name), fitted_folds(data, name), strict=True):
            routes = {"labelled": (labelled, faults if suite.whole else faults | ROUGH, None)}
            if name != "CALCE":  # Its runs are parts of those of "CALCE whole".
                unlabelled = socml.SOCEstimator(**nameplate).fit(scraps(train))
                routes["unlabelled"] = unlabelled, starts, suite.capacity_ah
                routes["datasheet"] = (
                    socml.SOCEstimator.from_datasheet(**nameplate),
                    starts,
                    suite.capacity_ah,
                )
            for route, (model, conditions, rated_ah) in routes.items():
                for condition, versions in conditions.items():
                    for rows in (rows for run in runs for rows in versions(run, suite.capacity_ah)):
                        scenario = f"{name}, {route}, {condition}"
                        yield Case("drive cycles", scenario, suite.folder, route, model, rows, rated_ah)


def _ageing(data: Path) -> Iterator[Case]:
    for name in AGEING:
        model, logs = ageing_cases(data, name)
        for seen, rows in logs.items():
            told = copy.copy(model).set_params(**AGE_EXPECTED) if seen == "late start" else model
            yield Case("ageing", f"{name}, {seen}", name, "labelled", told, rows)


def _vehicles(data: Path) -> Iterator[Case]:
    """A vehicle's own SOC has its own zero and span, so only a model that was fitted on it can be scored."""
    for name in VEHICLES:
        train, test = vehicle_halves(data, name)
        yield Case("vehicles", name, name, "labelled", socml.SOCEstimator().fit(train, train["soc"]), test)


@cache
def _home_models() -> dict[str, socml.SOCEstimator]:
    spring = simulate_house(_HOME_DAYS, seed=1).filter(SIGNALS)
    return {
        "unlabelled": socml.SOCEstimator(**home_battery.NAMEPLATE).fit(spring),
        "datasheet": socml.SOCEstimator.from_datasheet(**home_battery.NAMEPLATE),
    }


def _home() -> Iterator[Case]:
    """Months of the simulated home battery, with its sensor's dead band and with a sound sensor."""
    for sensor, options in ("dead band", {}), ("sound sensor", {"dead_band_a": 0.0}):
        year = simulate_house(365, seed=2, **options)
        dark_s = year["time"][year["dark"]].min()
        for season, first_s in ("summer", 60 * DAY_S), ("winter", dark_s - 5 * DAY_S):
            rows = year[year["time"].between(first_s, first_s + _HOME_DAYS * DAY_S)]
            for route, model in _home_models().items():
                yield Case("home", f"{route}, {sensor}, {season}", _HOME, route, model, rows)


def _home_events() -> Iterator[Case]:
    """The simulated home battery loses half of its packs, or its number of cells is given wrongly."""
    summer = simulate_house(_EVENT_DAYS, seed=3, dead_band_a=0.0)
    days = summer["time"] / DAY_S
    # With half the current and the same voltage, half of the bank carries half of the load.
    halved = summer.assign(current=summer["current"] * np.where(days < _HALVING_DAY, 1.0, 0.5))
    for route, model in _home_models().items():
        yield Case("events", f"{route}, half the bank", _HOME, route, model, halved)
    late = summer[days.between(*_WRONG_SERIES_DAYS)]
    for factor in 0.99, 1.01:
        rows = late.assign(voltage=factor * late["voltage"])
        yield Case("events", "wrong series", _HOME, "datasheet", _home_models()["datasheet"], rows)


def _drive_events(data: Path) -> Iterator[Case]:
    """Measured drive cycles, with resistance added in the wiring, and with the battery swapped."""
    for name in "CALCE", "LG":
        (folder, capacity_ah, chemistry, *_), (labelled, runs) = SUITES[name], fitted_folds(data, name)[0]
        datasheet = socml.SOCEstimator.from_datasheet(chemistry, capacity_ah)
        for run in (run for run in runs if run["temperature"].mean() > _MIN_EVENT_C):
            first, late = run[: len(run) // 4], run[len(run) // 2 :]
            wired = late["voltage"] + _WIRING_V_PER_C_RATE * late["current"] / capacity_ah
            swapped = late.assign(time=late["time"] - late["time"].iloc[0] + first["time"].iloc[-1] + _SWAP_S)
            for event, rows in ("wiring", late.assign(voltage=wired)), ("swap", pd.concat([first, swapped])):
                yield Case("events", f"labelled, {event}", folder, "labelled", labelled, rows)
                yield Case("events", f"datasheet, {event}", folder, "datasheet", datasheet, rows, capacity_ah)


def all_cases(data: Path) -> list[Case]:
    cases = (
        *_many_cells(data),
        *_drive_cycles(data),
        *_ageing(data),
        *_vehicles(data),
        *_home(),
        *_home_events(),
        *_drive_events(data),
    )
    return [case._replace(log=case.model._read_log(case.rows)) for case in cases]


def case_weights(cases: list[Case]) -> np.ndarray:
    """They sum to 1. Within a scenario every cell counts alike, however many tests it has."""
    table = pd.DataFrame([case[:3] for case in cases], columns=Case._fields[:3])
    n_scenarios = table.groupby("family")["scenario"].transform("nunique")
    n_cells = table.groupby(["family", "scenario"])["cell"].transform("nunique")
    n_tests = table.groupby(["family", "scenario", "cell"])["cell"].transform("size")
    return (table["family"].map(FAMILY_WEIGHTS) / n_scenarios / n_cells / n_tests).to_numpy()
