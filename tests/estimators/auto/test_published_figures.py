"""On measured cells, SOCEstimator stays within a quarter of the errors that docs/benchmarks.md publishes."""

import re

import numpy as np
import pytest

from pipelines.benchmarks import accuracy, cells, service, unlabelled
from pipelines.tables import MARKED_TABLE, ROOT

pytestmark = pytest.mark.filterwarnings("ignore::socml.exceptions.SocmlWarning")


def errors_by_row(text, name):
    """The numbers with decimals in each row of a table. Coverages are whole numbers, so they are left out."""
    (table,) = (found[0] for found in MARKED_TABLE.finditer(text) if found[1] == name)
    _, _, *rows = (line for line in table.splitlines() if line.startswith("|"))
    return [(row.split("|")[1].strip(), [float(n) for n in re.findall(r"\d+\.\d+", row)]) for row in rows]


def published(name):
    return errors_by_row((ROOT / "docs/benchmarks.md").read_text("utf-8"), name)


def assert_within_a_quarter(found, expected):
    half_of_last_digit = 0.005
    np.testing.assert_array_less(found, 1.25 * (np.array(expected) + half_of_last_digit))


def assert_tables_hold(printed, *names):
    for name in names:
        for (title, found), (same, expected) in zip(
            errors_by_row(printed, name), published(name), strict=True
        ):
            assert title == same and found
            assert_within_a_quarter(found, expected)


@pytest.mark.parametrize(
    ("suite", "folder", "options"),
    [
        ("A123", "calce-a123", ["--capacity", "1.1"]),
        ("LG", "lg-hg2", ["--capacity", "3", "--train", "Mixed"]),
    ],
)
def test_drive_cycles(measured, suite, folder, options):
    table = accuracy.main(["--data", str(measured / folder), "--models", "auto,ekf", *options])
    clean, late_start, *_ = dict(published("suites-rmse"))[suite]
    assert_within_a_quarter(table["rmse"]["auto"][["clean", "late_start"]], [clean, late_start])
    assert table["covered, %"][:, "clean"].min() > 85


def test_many_makers_cells(measured, capsys):
    scores = cells.cells(measured)
    assert_tables_hold(capsys.readouterr().out, "cells-rmse")
    late = scores["RMSE"].xs("Late start", level="condition").groupby("route").mean()
    assert late["unlabelled"] < late["datasheet"] / 2


def test_a_fit_without_labels_beats_the_datasheet_after_a_late_start(measured, capsys):
    late = unlabelled.cells(measured)["RMSE"].xs("late", level="start").unstack("source")
    assert_tables_hold(capsys.readouterr().out, "unlabelled")
    assert (late["unlabelled"] < late["datasheet"]).all()


def test_ageing_cells_and_vehicles(measured, capsys):
    service.ageing(measured)
    service.vehicles(measured)
    assert_tables_hold(capsys.readouterr().out, "ageing", "vehicles")
