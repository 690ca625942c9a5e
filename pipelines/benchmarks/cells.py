"""SOCEstimator on many makers' cells: fitted with labels, fitted without, and made from the nameplate."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import socml
from pipelines.benchmarks._suites import SIGNALS, run_parts
from pipelines.benchmarks.unlabelled import scraps
from pipelines.tables import docs_table, slashed

ROUTES = {"labelled": "Fitted with labels", "unlabelled": "Without labels", "datasheet": "Datasheet only"}
CONDITIONS = "Clean", "Late start", "Cheap BMS"
# The reference is counted charge, and has an error of its own.
_REFERENCE_STD = 0.005
_BMS_STEP_S, _BMS_GAIN, _BMS_OFFSET_C_RATE, _BMS_OFFSET_V, _BMS_RESOLUTION_V = 5, 0.01, 0.005, 0.003, 0.002


class Cell(NamedTuple):
    nameplate: dict[str, Any]
    train: pd.DataFrame
    tests: list[pd.DataFrame]


def read_cells(folder: Path) -> Iterator[tuple[str, Cell]]:
    """Each cell that `cells.json` lists. A nameplate keeps the entries that `SOCEstimator` takes."""
    settings = socml.SOCEstimator().get_params()
    for name, entry in json.loads((folder / "cells.json").read_text("utf-8")).items():
        log = pd.read_parquet(folder / f"{name}.parquet")
        numbers = pd.DataFrame({"temperature": 25.0, **log.filter([*SIGNALS, "soc"])}, dtype=float)
        train = [numbers[log["test"] == test].assign(run=run) for run, test in enumerate(entry["fit"])]
        tests = [numbers[log["test"] == test] for test in entry["score"]]
        nameplate = {key: value for key, value in entry["nameplate"].items() if key in settings}
        yield name, Cell(nameplate, pd.concat(train, ignore_index=True), tests)


def make_model(route: str, cell: Cell) -> socml.SOCEstimator:
    if route == "datasheet":
        return socml.SOCEstimator.from_datasheet(**cell.nameplate)
    if route == "unlabelled":
        return socml.SOCEstimator(**cell.nameplate).fit(scraps(cell.train))
    return socml.SOCEstimator().fit(cell.train, cell.train["soc"])


def versions(test: pd.DataFrame, rated_ah: float) -> Iterator[tuple[str, pd.DataFrame]]:
    """The test as it was logged, with two late starts, and through two sets of poor sensors."""
    clean, late_start, cheap_bms = CONDITIONS
    yield clean, test
    throughput = np.abs(np.diff(test["soc"], prepend=test["soc"].iloc[0])).cumsum()
    for thirds in 1, 2:
        yield late_start, test[throughput >= thirds / 3 * throughput[-1]]
    slow = test.groupby(test["time"] // _BMS_STEP_S).agg(
        {"time": "last", "current": "mean", "voltage": "mean", "temperature": "mean", "soc": "last"}
    )
    for sign in 1, -1:
        current = slow["current"] + sign * (_BMS_GAIN * slow["current"] - _BMS_OFFSET_C_RATE * rated_ah)
        steps = np.rint((slow["voltage"] - sign * _BMS_OFFSET_V) / _BMS_RESOLUTION_V)
        yield cheap_bms, slow.assign(current=current, voltage=steps * _BMS_RESOLUTION_V)


def score(model: socml.SOCEstimator, rows: pd.DataFrame, rated_ah: float) -> dict[str, float]:
    """The reference counts on the rated capacity and the model on its own, so compare the charge drawn."""
    found = model.estimate(rows)
    scale = found["capacity_ah"] / rated_ah
    error = (1 - rows["soc"]) - scale * (1 - found["soc"])
    std, flagged = scale * found["soc_std"], np.not_equal(found.get("status", 0), 0)
    return {
        "RMSE": 100 * np.sqrt((error**2).mean()),
        "std": 100 * std.mean(),
        "covered, %": 100 * ((error.abs() <= 2 * np.hypot(std, _REFERENCE_STD)) | flagged).mean(),
        "flagged, %": 100 * np.mean(flagged),
    }


def score_model(model: socml.SOCEstimator, cell: Cell) -> Iterator[dict]:
    """The model's scores on each of the cell's tests, in each condition."""
    rated_ah = cell.nameplate["capacity_ah"]
    for test in cell.tests:
        for condition, rows in versions(test, rated_ah):
            yield {"condition": condition, **score(model, rows, rated_ah)}


def score_cells(folder: Path) -> pd.DataFrame:
    """A row for each route, condition and cell: the mean over that cell's tests."""
    scores = (
        {"route": route, "cell": name} | one
        for name, cell in read_cells(folder)
        for route in ROUTES
        for one in score_model(make_model(route, cell), cell)
    )
    return pd.DataFrame(scores).groupby(["route", "condition", "cell"]).mean()


def print_tables(scores: pd.DataFrame) -> None:
    summaries = {
        "cells-rmse": lambda cells: f"{cells['RMSE'].mean():.2f} ({cells['RMSE'].max():.2f})",
        "cells-coverage": lambda cells: (
            f"{cells['covered, %'].mean():.0f}% ({cells['covered, %'].min():.0f}%) / "
            f"{cells['std'].mean():.1f} / {cells['flagged, %'].mean():.1f}%"
        ),
    }
    for name, summary in summaries.items():
        docs_table(
            name,
            (
                {"Model": title}
                | {condition: summary(scores.loc[route, condition]) for condition in CONDITIONS}
                for route, title in ROUTES.items()
            ),
        )
    rmse = scores["RMSE"].unstack("condition")[list(CONDITIONS)]
    docs_table(
        "cells-each",
        (
            {"Cell": f"`{cell}`"} | {title: slashed(rmse.loc[route, cell]) for route, title in ROUTES.items()}
            for cell in rmse.index.unique("cell")
        ),
    )


def cells(data: Path) -> pd.DataFrame:
    """Many makers' cells"""
    scores = score_cells(data / "cells")
    print_tables(scores)
    return scores


def main(argv: Sequence[str] | None = None) -> None:
    run_parts("benchmarks.cells", __doc__, {"cells": cells}, argv)


if __name__ == "__main__":
    main()
