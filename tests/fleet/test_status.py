"""Fleets and commands carry the estimator's `status`, and say when it was set. The fault is simulated."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import socml
from pipelines._simulated import ONE_PAIR, drive, simulate
from socml.exceptions import ReliabilityWarning
from tests.fleet.conftest import MIDNIGHT, dated

SIGNALS = ["time", "current", "voltage", "temperature"]


@pytest.fixture(scope="module")
def sound():
    return simulate(ONE_PAIR, drive("US06", 3000), 0.95, noise_v=0.001)[SIGNALS].round(4)


@pytest.fixture(scope="module")
def dead(sound):
    """The current sensor reads 0 for twenty minutes."""
    return sound.assign(current=sound.current.mask(sound.time.between(600, 1800), 0.0))


@pytest.fixture
def model(tmp_path):
    socml.save(
        model := socml.SOCEstimator.from_datasheet("nmc", ONE_PAIR.capacity_ah), tmp_path / "cell.socml"
    )
    return model


@pytest.fixture
def status(model, dead):
    with pytest.warns(ReliabilityWarning):
        return model.estimate(dead).status


def when(log, rows):
    return [
        f"{MIDNIGHT + pd.Timedelta(seconds=time_s):%Y-%m-%d %H:%M}" for time_s in log.time[rows].iloc[[0, -1]]
    ]


def test_the_command_and_its_report_say_when_for_how_long_and_what_to_check(run, status, dead):
    dated(dead).to_csv("log.csv", index=False)
    done = run("predict cell.socml log.csv -o soc.parquet --report page.html")
    pd.testing.assert_series_equal(pd.read_parquet("soc.parquet").status, status)
    is_fault = status & socml.Status.CURRENT_FAULT > 0
    (line,) = [line for line in done.err.splitlines() if "current sensor" in line]
    first, last = when(dead, is_fault)
    assert f"for {is_fault.sum() / 60:.0f} min, in 1 span between {first} and {last}." in line
    assert f"<td>{first}</td><td>{last}</td>" in Path("page.html").read_text("utf-8")


def test_a_fleet_names_the_battery_and_keeps_its_last_status(model, status, sound, dead):
    rows = dated(
        pd.concat([sound.assign(vehicle="car"), dead[:1500].assign(vehicle="van")], ignore_index=True)
    )
    with pytest.warns(
        ReliabilityWarning, match="^vehicle van: The estimate is not reliable .* 2026-03-02 00:"
    ):
        result = socml.estimate_fleet(model, rows, "vehicle")
    assert result.estimates.query("vehicle == 'van'").status.tolist() == status[:1500].tolist()
    later = socml.estimate_fleet(
        model,
        dated(sound.tail(1).eval("time = time + 1")).assign(vehicle="car"),
        "vehicle",
        state=result.state,
    )
    assert later.summary.set_index("vehicle").soc_status.to_dict() == {"car": 0, "van": status[1499]}
    assert status[1499] and later.summary.rated_soh.notna().all()


def test_a_live_feed_says_when_the_status_is_set_and_when_it_clears(run, status, dead):
    done = run("predict cell.socml -", dead.to_csv(index=False).encode())
    assert pd.read_csv(io.StringIO(done.out)).status.tolist() == status.tolist()
    first, end = np.flatnonzero(np.diff(status > 0, prepend=False))[:2]
    assert f"Line {first + 2}: The estimate is not reliable" in done.err and "current sensor" in done.err
    assert f"Line {end + 2}: The estimate is reliable again" in done.err


@pytest.mark.parametrize("source", ["log.csv", "-", "log.csv --by vehicle", "python"])
def test_the_extreme_cells_reach_the_estimator(source, run, model, sound):
    cell_v = sound.voltage[:600]
    log = (
        sound[:600]
        .assign(voltage=4 * cell_v, min_cell_voltage=cell_v - 0.2, max_cell_voltage=cell_v)
        .round(4)
    )
    pack, named = model.scaled(series=4), log.assign(vehicle="van")
    named.to_csv("log.csv", index=False)
    if source == "python":
        found = socml.estimate_fleet(pack, named, "vehicle").estimates
    else:
        found = pd.read_csv(
            io.StringIO(run(f"predict cell.socml --series 4 {source}", Path("log.csv").read_bytes()).out)
        )
    np.testing.assert_allclose(found.soc, pack.predict(log), atol=1e-6)
    assert np.abs(pack.predict(log) - pack.predict(log[SIGNALS])).max() > 0.005
