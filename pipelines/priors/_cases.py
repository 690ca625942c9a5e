"""The logs on which the priors are fitted, each with a model that was not fitted on it."""

import copy
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import socml
from pipelines.benchmarks import cells, home_battery
from pipelines.benchmarks._house import simulate_house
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
FAMILY_WEIGHTS = {"cells": 0.42, "drive cycles": 0.27, "ageing": 0.15, "vehicles": 0.06, "home": 0.1}
_HOME_DAYS, _DAY_S = 30, 86_400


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


def _home() -> Iterator[Case]:
    """Months of the simulated home battery, with its sensor's dead band and with a sound sensor."""
    spring = simulate_house(_HOME_DAYS, seed=1).filter(SIGNALS)
    models = {
        "unlabelled": socml.SOCEstimator(**home_battery.NAMEPLATE).fit(spring),
        "datasheet": socml.SOCEstimator.from_datasheet(**home_battery.NAMEPLATE),
    }
    for sensor, options in ("dead band", {}), ("sound sensor", {"dead_band_a": 0.0}):
        year = simulate_house(365, seed=2, **options)
        dark_s = year["time"][year["dark"]].min()
        for season, first_s in ("summer", 60 * _DAY_S), ("winter", dark_s - 5 * _DAY_S):
            rows = year[year["time"].between(first_s, first_s + _HOME_DAYS * _DAY_S)]
            for route, model in models.items():
                yield Case("home", f"{route}, {sensor}, {season}", "simulated home", route, model, rows)


def all_cases(data: Path) -> list[Case]:
    cases = *_many_cells(data), *_drive_cycles(data), *_ageing(data), *_vehicles(data), *_home()
    return [case._replace(log=case.model._read_log(case.rows)) for case in cases]


def case_weights(cases: list[Case]) -> np.ndarray:
    """They sum to 1. Within a scenario every cell counts alike, however many tests it has."""
    table = pd.DataFrame([case[:3] for case in cases], columns=Case._fields[:3])
    n_scenarios = table.groupby("family")["scenario"].transform("nunique")
    n_cells = table.groupby(["family", "scenario"])["cell"].transform("nunique")
    n_tests = table.groupby(["family", "scenario", "cell"])["cell"].transform("size")
    return (table["family"].map(FAMILY_WEIGHTS) / n_scenarios / n_cells / n_tests).to_numpy()
