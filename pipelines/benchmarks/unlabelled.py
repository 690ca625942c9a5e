"""SOCEstimator without labels: from a datasheet, from scraps of logs, and from one steady discharge."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

import socml
from pipelines._study import cpu_seconds
from pipelines.benchmarks._suites import (
    SIGNALS,
    SUITES,
    VEHICLES,
    lab_folds,
    mean_by,
    run_parts,
    score_estimates,
    vehicle_halves,
    with_coverage,
)
from pipelines.tables import docs_table
from socml.experiment._faults import FAULTS

_COLDEST_FOR_DATASHEET_C = 8


def scraps(rows: pd.DataFrame) -> pd.DataFrame:
    """Each run cut into three pieces at random. The pieces are shuffled, and lose their labels."""
    random, pieces = np.random.default_rng(0), []
    for _, run in rows.groupby("run"):
        position = np.linspace(0, 1, len(run))
        pieces += [
            piece
            for _, piece in run.groupby(np.digitize(position, random.uniform([0.15, 0.55], [0.45, 0.85])))
        ]
    order = random.permutation(len(pieces))
    return pd.concat([pieces[n].filter(SIGNALS).assign(run=n) for n in order], ignore_index=True)


def _score_on_rated(model: socml.SOCEstimator, runs: list[pd.DataFrame], rated_ah: float) -> Iterator[dict]:
    """The labels count on the rated capacity and the model on its own, so compare the charge drawn."""
    for run in runs:
        for start, versions in ("clean", [run]), ("late", FAULTS["late_start"].versions(run, rated_ah)):
            for rows in versions:
                found = model.estimate(rows)
                scale = found["capacity_ah"] / rated_ah
                soc = 1 - scale * (1 - found["soc"])
                yield {"start": start, **score_estimates(soc, scale * found["soc_std"], rows["soc"])}


def _score_cells(data: Path) -> Iterator[dict]:
    for name in "CALCE whole", "LG", "A123":
        nameplate = {"chemistry": SUITES[name].chemistry, "capacity_ah": SUITES[name].capacity_ah}
        for train, runs in lab_folds(data, name):
            mild = [run for run in runs if run["temperature"].mean() > _COLDEST_FOR_DATASHEET_C]
            for source, model, tested in (
                ("datasheet", socml.SOCEstimator.from_datasheet(**nameplate), mild),
                ("unlabelled", socml.SOCEstimator(**nameplate).fit(scraps(train)), runs),
            ):
                for score in _score_on_rated(model, tested, nameplate["capacity_ah"]):
                    yield {"suite": name, "source": source, **score}


def cells(data: Path) -> pd.DataFrame:
    """Cells, without labels"""
    scores = mean_by(["suite", "source", "start"], _score_cells(data))
    columns = {
        "Fitted: clean": ("unlabelled", "clean"),
        "Fitted: late start": ("unlabelled", "late"),
        "Datasheet: clean": ("datasheet", "clean"),
        "Datasheet: late start": ("datasheet", "late"),
    }
    docs_table(
        "unlabelled",
        (
            {"Suite": suite}
            | {title: with_coverage(scores.loc[suite, *key]) for title, key in columns.items()}
            for suite in scores.index.unique("suite")
        ),
    )
    return scores


def thin(data: Path) -> pd.DataFrame:
    """An LFP cell, fitted on the labels of its 1C discharge alone"""
    tests = dict(iter(pd.read_parquet(data / "about-energy" / "lfp.parquet").groupby("test")))
    train, scores = tests.pop("1C"), {}
    for chemistry in "lfp", None:
        model = socml.SOCEstimator(chemistry=chemistry).fit(train, train["soc"])
        for name, rows in tests.items():
            scores[chemistry or "none", name] = score_estimates(
                *model.predict(rows, return_std=True), rows["soc"]
            )
    docs_table(
        "one-discharge",
        (
            {"`chemistry`": title} | {name: with_coverage(scores[key, name]) for name in tests}
            for key, title in (("lfp", '`"lfp"`'), ("none", "None"))
        ),
    )
    return pd.DataFrame(scores).T.rename_axis(["chemistry", "test"])


def speed(data: Path) -> pd.DataFrame:
    """CPU seconds to fit the car's month without labels, once and repeated"""
    month = pd.concat(vehicle_halves(data, "ncm-car"))
    model = socml.SOCEstimator(**VEHICLES["ncm-car"]).fit(month[:5000])  # Compiles the kernels.
    logs = [pd.concat([month.assign(run=run) for run in range(n)], ignore_index=True) for n in (1, 10)]
    return pd.DataFrame({"seconds": {f"{len(log):,} rows": cpu_seconds(model.fit, log) for log in logs}})


def main(argv: Sequence[str] | None = None) -> None:
    parts = {part.__name__: part for part in (cells, thin, speed)}
    run_parts("benchmarks.unlabelled", __doc__, parts, argv)


if __name__ == "__main__":
    main()
