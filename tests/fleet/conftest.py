from pathlib import Path

import pandas as pd
import pytest

import socml
from tests.cli.conftest import run  # noqa: F401
from tests.experiment.conftest import make_cells  # noqa: F401

VEHICLES = {"van": "NEDC_25C", "bus": "UDDS_25C", "car": "US06_25C"}
DAY_S, N_DAYS = 1000, 3
MIDNIGHT = pd.Timestamp("2026-03-02")


@pytest.fixture(scope="session")
def fleet(make_cells):  # noqa: F811
    """Three vehicles, interleaved, over three short days."""
    logs = [make_cells(name).data.drop(columns="run").assign(vehicle=v) for v, name in VEHICLES.items()]
    rows = pd.concat(logs).sort_values("time", kind="stable").round(4)
    return rows[rows.time < N_DAYS * DAY_S].reset_index(drop=True)


@pytest.fixture(scope="session")
def datasheet():
    return socml.SOCEstimator.from_datasheet("nmc", 5.0)


@pytest.fixture
def model(datasheet, tmp_path):
    socml.save(datasheet, tmp_path / "car.socml")
    return datasheet


def days(rows):
    return [day for _, day in rows.groupby(rows.time // DAY_S)]


def dated(rows):
    return rows.assign(time=MIDNIGHT + pd.to_timedelta(rows.time, unit="s"))


def alone(model, rows):
    """What each vehicle gets from `estimate`, by the index of its rows."""
    return pd.concat(model.estimate(own) for _, own in rows.groupby("vehicle")).sort_index()


def read(*names):
    tables = [
        pd.read_parquet(name) if Path(name).suffix == ".parquet" else pd.read_csv(name) for name in names
    ]
    table = pd.concat(tables)
    return table.sort_values(list(table.filter(["vehicle", "timestamp", "time"])), ignore_index=True)


def assert_as_alone(written, model, rows, atol=0.0):
    expected = alone(model, rows).loc[rows.sort_values(["vehicle", "time"]).index].reset_index(drop=True)
    pd.testing.assert_frame_equal(written[list(expected)], expected, rtol=atol, atol=atol)
