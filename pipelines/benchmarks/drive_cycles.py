"""Every estimator on the laboratory suites of drive cycles, clean and under each fault."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

import pandas as pd

from pipelines.benchmarks._suites import SUITES, run_parts, suite_rows
from pipelines.benchmarks.accuracy import evaluate
from pipelines.tables import docs_table, slashed
from socml.experiment._catalogue import CATALOGUE

CONDITIONS = {
    "clean": "Clean",
    "late_start": "Late start",
    "dropout": "Dropout",
    "current_offset": "Current offset",
    "current_gain": "Current gain",
    "voltage_offset": "Voltage offset",
    "noise": "Noise",
    "capacity_loss": "90% capacity",
}
LEFT_OUT_C = [("CALCE", 25), ("LG", 0), ("LG", 25), ("A123", 20)]


@cache
def _scores(data: Path, suite: str, model: str, left_out_c: float | None = None) -> pd.DataFrame:
    """A row for each condition."""
    return evaluate(suite_rows(data, suite), [model], SUITES[suite].train_cycle, left_out_c).loc[model]


def _coverage(condition: str, score: pd.Series) -> str:
    ratio = f" ({score['std / RMSE']:.1f})" if condition in ("clean", "late_start") else ""
    return f"{score['covered, %']:.0f}%{ratio}"


def auto(data: Path) -> pd.DataFrame:
    """SOCEstimator"""
    scores = {suite: _scores(data, suite, "auto") for suite in SUITES}
    docs_table(
        "suites-rmse",
        (
            {"Suite": suite} | {title: f"{table.at[key, 'rmse']:.2f}" for key, title in CONDITIONS.items()}
            for suite, table in scores.items()
        ),
    )
    docs_table(
        "suites-coverage",
        (
            {"Suite": suite} | {title: _coverage(key, table.loc[key]) for key, title in CONDITIONS.items()}
            for suite, table in scores.items()
        ),
    )
    return pd.concat(scores)


def left_out(data: Path) -> pd.DataFrame:
    """SOCEstimator at a temperature that was left out of training"""
    scores, rows = {case: _scores(data, case[0], "auto", case[1]) for case in LEFT_OUT_C}, []
    for (suite, celsius), table in scores.items():
        ambient = suite_rows(data, suite)["ambient"]
        nearest = f"{ambient[ambient < celsius].max():g} and {ambient[ambient > celsius].min():g} °C"
        shown = "clean", "late_start", "current_offset", "capacity_loss"
        errors = {CONDITIONS[key]: f"{table.at[key, 'rmse']:.2f}" for key in shown}
        rows.append({"Suite": suite, "Left out": f"{celsius} °C", "Nearest fitted": nearest, **errors})
    docs_table("suites-left-out", rows)
    return pd.concat(scores)


def others(data: Path) -> pd.DataFrame:
    """The other estimators"""
    models, suites = [name for name in CATALOGUE if name != "auto"], ("CALCE", "LG", "A123")
    scores = {(model, suite): _scores(data, suite, model) for model in models for suite in suites}
    shown = ["clean", "late_start", "current_offset", "voltage_offset", "capacity_loss"]
    docs_table(
        "suites-others",
        (
            {"Model": f"`{model}`"}
            | {suite: slashed(scores[model, suite]["rmse"][shown]) for suite in suites}
            for model in models
        ),
    )
    return pd.concat(scores)


def main(argv: Sequence[str] | None = None) -> None:
    run_parts(
        "benchmarks.drive_cycles", __doc__, {"auto": auto, "left-out": left_out, "others": others}, argv
    )


if __name__ == "__main__":
    main()
