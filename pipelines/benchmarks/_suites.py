"""The measured data that the benchmarks share, and how an estimate and its uncertainty are scored."""

import argparse
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import socml
from pipelines.benchmarks.accuracy import folds, whole_logs

SIGNALS = ["time", "current", "voltage", "temperature", "run"]


class Suite(NamedTuple):
    folder: str
    capacity_ah: float
    chemistry: str
    train_cycle: str | None = None
    whole: bool = False


SUITES = {
    "CALCE": Suite("calce-inr18650-20r", 2.0, "nmc"),
    "CALCE whole": Suite("calce-inr18650-20r", 2.0, "nmc", whole=True),
    "LG": Suite("lg-hg2", 3.0, "nmc", "Mixed"),
    "A123": Suite("calce-a123", 1.1, "lfp"),
}
# The nameplate of each vehicle's battery.
VEHICLES = {
    "bmw-i3": {"chemistry": "nmc", "capacity_ah": 60.0, "series": 96},
    "ncm-car": {"chemistry": "nmc", "capacity_ah": 150.0, "series": 91},
    "lfp-bus": {"chemistry": "lfp", "capacity_ah": 645.0, "series": 156},
}
AGEING = ["calce-cs2-35", "nasa-b0005", "samsung-30q-1"]
# An ageing cell is fitted on this many of its first cycles.
NEW_CYCLES = 10


@cache
def suite_rows(data: Path, name: str) -> pd.DataFrame:
    suite = SUITES[name]
    cells = socml.datasets.load_logs(data / suite.folder, capacity_ah=suite.capacity_ah)
    if suite.whole:
        return whole_logs(cells, data / suite.folder)
    return cells.data.assign(soc=cells.target, cycle=cells.cycle, ambient=cells.ambient)


@cache
def lab_folds(data: Path, name: str) -> list[tuple[pd.DataFrame, list[pd.DataFrame]]]:
    """Each fold's training rows, and its test runs."""
    return [
        (train, [run for _, run in test.groupby("run")])
        for train, test in folds(suite_rows(data, name), SUITES[name].train_cycle, None)
    ]


@cache
def fitted_folds(data: Path, name: str) -> list[tuple[socml.SOCEstimator, list[pd.DataFrame]]]:
    return [(socml.SOCEstimator().fit(train, train["soc"]), runs) for train, runs in lab_folds(data, name)]


def vehicle_halves(data: Path, name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Alternate trips, or else the first and the second half of the log."""
    log = pd.read_parquet(data / "vehicles" / f"{name}.parquet")
    if "trip" in log:
        log["run"] = log["trip"].factorize()[0]
    tested = log["run"] % 2 == 1 if "run" in log else log.index >= len(log) // 2
    return log[~tested], log[tested]


def score_estimates(soc: Iterable[float], std: Iterable[float], truth: Iterable[float]) -> dict[str, float]:
    soc, std, truth = map(np.asarray, (soc, std, truth))
    return {
        "RMSE": socml.metrics.rmse(truth, soc),
        "deviation": 100 * std.mean(),
        "covered, %": 100 * np.mean(np.abs(soc - truth) <= 2 * std),
    }


def with_coverage(score: Mapping[str, float], error: str = "RMSE") -> str:
    """An entry of a table in the docs: the error, and in brackets the rows within ±2σ."""
    return f"{score[error]:.2f} ({score['covered, %']:.0f}%)"


def mean_by(keys: list[str], rows: Iterator[dict]) -> pd.DataFrame:
    return pd.DataFrame(rows).groupby(keys, sort=False).mean()


def run_parts(
    name: str,
    description: str | None,
    parts: dict[str, Callable[[Path], pd.DataFrame]],
    argv: Sequence[str] | None,
) -> None:
    """Print the table of each part that is asked for, under the first line of its docstring."""
    parser = argparse.ArgumentParser(prog=f"python -m pipelines.{name}", description=description)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)} (default: all)")
    parser.add_argument("--data", type=Path, default=Path("data"), help="the folder of measured data")
    arguments = parser.parse_args(argv)
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"There is no part {unknown.pop()}. Choose from {', '.join(parts)}.")
    warnings.simplefilter("ignore")  # Faults and old cells leave the fitted range on purpose.
    for part in arguments.parts or parts:
        try:
            table = parts[part](arguments.data)
        except (ValueError, OSError) as error:
            raise SystemExit(f"Error: {error} data/README.md says what --data must hold.") from None
        print(f"\n{parts[part].__doc__.splitlines()[0]}\n{table.round(2).to_string()}", flush=True)
