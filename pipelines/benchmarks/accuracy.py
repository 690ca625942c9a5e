"""Mean RMSE on held-out runs, clean and under each fault, and the coverage of the ±2σ interval."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

import socml
from pipelines._study import load_data, make_parser, print_table
from socml.exceptions import ExtrapolationWarning
from socml.experiment._catalogue import CATALOGUE
from socml.experiment._faults import FAULTS


def whole_logs(cells: Bunch, folder: Path) -> pd.DataFrame:
    """The same files with the charge, rests and steady discharge that come before each drive cycle."""
    runs = []
    for name, rows in cells.data.assign(cycle=cells.cycle, ambient=cells.ambient).groupby("run", sort=False):
        log = socml.read_log(next(path for path in folder.iterdir() if path.stem == name))
        log["soc"] = socml.reference_soc(log, cells.capacity_ah)
        ended = ((log["soc"] < 0) & (log["soc"].cummax() > 0.5)).cummax()
        first = rows.iloc[0]
        described = {
            "run": name,
            "cycle": first["cycle"],
            "ambient": first["ambient"],
            "temperature": first["ambient"],
        }
        runs.append(log[~ended & (log["soc"] >= 0)].assign(**described))
    return pd.concat(runs, ignore_index=True)


def folds(rows: pd.DataFrame, train_cycle: str | None, left_out_c: float | None) -> Iterator[tuple]:
    unseen = rows["ambient"] == left_out_c
    tests = (
        [rows["cycle"] != train_cycle]
        if train_cycle
        else [rows["cycle"] == c for c in rows["cycle"].unique()]
    )
    for test in tests:
        yield rows[~test & ~unseen], rows[test & unseen] if unseen.any() else rows[test]


def score(model, run: pd.DataFrame) -> Iterator[dict]:
    conditions = {"clean": [run]} | {
        name: fault.versions(run, model.capacity_ah_) for name, fault in FAULTS.items()
    }
    for condition, versions in conditions.items():
        for rows in versions:
            found = model.estimate(rows)
            error, std = (found["soc"] - rows["soc"]).abs(), found.get("soc_std", 0.0)
            yield {
                "condition": condition,
                "rmse": socml.metrics.rmse(rows["soc"], found["soc"]),
                "rows": len(rows),
                "covered": np.sum(error <= 2 * std),
                "std": 100 * np.sum(std),
            }


def evaluate(
    rows: pd.DataFrame, models: Iterable[str], train_cycle: str | None, left_out_c: float | None
) -> pd.DataFrame:
    """A row for each model and condition. A model without `soc_std` has no coverage."""
    results = []
    for name in models:
        for train, test in folds(rows, train_cycle, left_out_c):
            model = getattr(socml, CATALOGUE[name].class_name)().fit(train, train["soc"])
            results += [
                found | {"model": name} for _, run in test.groupby("run") for found in score(model, run)
            ]
    groups = pd.DataFrame(results).groupby(["model", "condition"], sort=False)
    rmse, sums = groups["rmse"].mean(), groups.sum()
    uncertainty = {
        "covered, %": 100 * sums["covered"] / sums["rows"],
        "std / RMSE": sums["std"] / sums["rows"] / rmse,
    }
    return pd.DataFrame(uncertainty).where(sums["std"] > 0).assign(rmse=rmse)


def main(argv: Sequence[str] | None = None) -> pd.DataFrame:
    warnings.simplefilter("ignore", ExtrapolationWarning)  # Faults leave the fitted range on purpose.
    parser = make_parser("benchmarks.accuracy", __doc__)
    parser.add_argument("--models", default="auto", help="names as in socml compare, or all (default: auto)")
    parser.add_argument("--train", help="fit on this cycle alone, instead of holding out each in turn")
    parser.add_argument(
        "--leave-out", type=float, help="keep this ambient (°C) out of training, and test only there"
    )
    parser.add_argument(
        "--whole", action="store_true", help="keep what precedes the drive cycle in CALCE's files"
    )
    arguments = parser.parse_args(argv)
    cells = load_data(arguments)
    rows = cells.data.assign(soc=cells.target, cycle=cells.cycle, ambient=cells.ambient)
    if arguments.whole:
        rows = whole_logs(cells, Path(arguments.data))
    if arguments.quick:
        rows = rows[rows["ambient"] == rows["ambient"].iloc[0]][::5]

    models = CATALOGUE if arguments.models == "all" else arguments.models.split(",")
    table = evaluate(rows, models, arguments.train, arguments.leave_out)
    print_table(table["rmse"].unstack(sort=False), "Mean RMSE in points", cells, float_format="{:.2f}")
    print_table(table.drop(columns="rmse").dropna(), "Rows within ±2σ", cells, float_format="{:.2f}")
    return table


if __name__ == "__main__":
    main()
