"""`socml.estimate_fleet`, and a real Dask cluster."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import socml
from tests.fleet.conftest import alone, assert_as_alone, dated, days, read


@pytest.mark.parametrize("clock", [lambda rows: rows, dated], ids=["seconds", "dates"])
def test_day_by_day_each_row_gets_its_batterys_estimate(clock, datasheet, fleet):
    state, tables = None, []
    for day in days(fleet):
        result = socml.estimate_fleet(datasheet, clock(day), "vehicle", state=state)
        state = result.state
        tables.append(result.estimates)
    expected = clock(fleet)[["vehicle", "time"]].join(alone(datasheet, fleet))
    pd.testing.assert_frame_equal(pd.concat(tables), expected, check_exact=True)
    assert result.summary.soh.is_monotonic_increasing and len(result.summary) == 3


def test_python_and_the_command_share_a_state(run, model, fleet):
    monday, tuesday, wednesday = map(dated, days(fleet))
    Path("fleet.state").write_bytes(socml.estimate_fleet(model, monday, "vehicle").state)
    tuesday.to_csv("in.csv", index=False)
    run("predict car.socml in.csv --by vehicle --state fleet.state")
    result = socml.estimate_fleet(model, wednesday, "vehicle", state=Path("fleet.state").read_bytes())
    np.testing.assert_array_equal(result.estimates.soc, alone(model, fleet).soc[wednesday.index])


def test_a_bad_battery_is_named_in_a_warning(datasheet, fleet):
    numbered = fleet.assign(vehicle=fleet.vehicle.factorize()[0]).set_axis([0] * len(fleet))
    rows = numbered.assign(current=np.where(numbered.vehicle == 1, np.inf, numbered.current))
    with pytest.warns(UserWarning, match="Skipped vehicle 1: Column 'current' is infinite"):
        result = socml.estimate_fleet(datasheet, rows, "vehicle")
    assert set(result.estimates.vehicle) == {0, 2}
    assert result.summary.loc[0, ["vehicle", "status"]].tolist() == [1, "skipped"]


def test_an_error_that_many_share_is_not_lost_among_their_names(datasheet, fleet):
    rows = fleet[:60].assign(vehicle=range(60), current=np.inf)
    with pytest.warns(UserWarning, match=r"^Skipped vehicle .{,200}: Column 'current'.* names all 60"):
        assert socml.estimate_fleet(datasheet, rows, "vehicle").summary.status.tolist() == ["skipped"] * 60


def test_packs_and_forecasts(datasheet, fleet):
    packs = fleet.assign(voltage_1=fleet.voltage, voltage_2=fleet.voltage - 0.02).drop(columns="voltage")
    found = socml.estimate_fleet(datasheet, packs, "vehicle").estimates
    np.testing.assert_array_equal(found.soc_1, alone(datasheet, fleet).soc)
    found = socml.estimate_fleet(datasheet, fleet, "vehicle", forecast={"power_w": 9.0}).estimates
    expected = datasheet.forecast(fleet.query("vehicle == 'bus'"), power_w=9.0)
    pd.testing.assert_frame_equal(found.loc[expected.index, list(expected)], expected)


@pytest.mark.parametrize(
    ("spoil", "keywords", "message"),
    [
        (lambda rows: rows.drop(columns="vehicle"), {}, "missing the column 'vehicle'"),
        (lambda rows: rows.drop(columns="voltage"), {}, "missing the column 'voltage'"),
        (lambda rows: rows.assign(vehicle=rows.vehicle.shift()), {}, "no value in 'vehicle'"),
        (lambda rows: rows, {"state": b"text"}, "no state that socml wrote"),
        (lambda rows: rows, {"forecast": {"horizon_s": -1}}, "horizon_s"),
    ],
)
def test_a_mistake_names_its_cause(spoil, keywords, message, datasheet, fleet):
    with pytest.raises(ValueError, match=message):
        socml.estimate_fleet(datasheet, spoil(fleet), "vehicle", **keywords)


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        # Even without a dashboard the scheduler serves HTTP, by default on the fixed port 8787.
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster:
        yield cluster


def test_a_real_dask_cluster_serves_the_command_and_a_dask_frame(cluster, run, model, fleet, monkeypatch):
    import dask.dataframe

    monkeypatch.setattr("socml.fleet._workers._TASK_ROWS", 50)
    monday, tuesday, wednesday = days(fleet)
    monday.to_parquet("in.parquet")
    flags = f"--by vehicle --state fleet.state -o monday.parquet --scheduler {cluster.scheduler_address}"
    assert run(f"predict car.socml in.parquet {flags}").code == 0
    assert sum(task.state_counts["memory"] for task in cluster.scheduler.task_prefixes.values()) >= 3
    assert_as_alone(read("monday.parquet"), model, monday)

    later = pd.concat([wednesday, tuesday], ignore_index=True)
    with cluster.get_client():
        frame = dask.dataframe.from_pandas(later, chunksize=150)
        result = socml.estimate_fleet(model, frame, "vehicle", state=Path("fleet.state").read_bytes())
        result.estimates.to_parquet("later.parquet")
        assert result.estimates.time.compute().sort_index().equals(later.time)
    assert_as_alone(read("monday.parquet", "later.parquet"), model, fleet)
    assert result.summary.rows.sum() == len(later)
