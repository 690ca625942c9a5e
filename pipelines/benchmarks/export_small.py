"""What the small build costs in accuracy, on many makers' cells."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from pipelines.benchmarks._suites import run_parts, with_coverage
from pipelines.benchmarks.cells import CONDITIONS, ROUTES, make_model, read_cells, score_model
from pipelines.tables import docs_table
from socml.export import small_build


def small(data: Path) -> pd.DataFrame:
    """The full and the small bank, as means over the cells"""
    scores = []
    for name, cell in read_cells(data / "cells"):
        for route in ROUTES:
            full = make_model(route, cell)
            scores += [
                {"route": route, "bank": bank, "cell": name} | one
                for bank, model in {"full": full, "small": small_build(full)}.items()
                for one in score_model(model, cell)
            ]
    keys = ["route", "bank", "condition"]
    means = pd.DataFrame(scores).groupby([*keys, "cell"]).mean().groupby(keys).mean()
    docs_table(
        "small-build",
        (
            {"Model": title, "Bank": bank}
            | {condition: with_coverage(means.loc[route, bank, condition]) for condition in CONDITIONS}
            for route, title in ROUTES.items()
            for bank in ("full", "small")
        ),
    )
    return means


def main(argv: Sequence[str] | None = None) -> None:
    run_parts("benchmarks.export_small", __doc__, {"small": small}, argv)


if __name__ == "__main__":
    main()
