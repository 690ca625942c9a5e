"""`socml predict` on a folder, and on files that follow on in time."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import socml

MIDNIGHT = pd.Timestamp("2026-03-02")


@pytest.fixture(scope="module")
def fitted(make_cells):
    return socml.ExtendedKalmanSOC().fit(make_cells().data, make_cells().target)


@pytest.fixture
def model(fitted, tmp_path):
    socml.save(fitted, tmp_path / "cell.socml")
    (tmp_path / "logs").mkdir()
    return fitted


@pytest.fixture
def drive(make_cells):
    return make_cells("NEDC_25C").data.drop(columns="run")[:300].round(4)


def write(parts, dated=True):
    for name, part in zip("cab", parts, strict=False):
        time = MIDNIGHT + pd.to_timedelta(part.time, unit="s") if dated else part.time
        part.assign(time=time).to_csv(f"logs/{name}.csv", index=False)


def predicted(run, line):
    done = run(f"predict cell.socml {line}")
    assert done.code == 0, done.err
    return pd.read_csv(io.StringIO(done.out)), done.err


@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize("n_repeated", [0, 1, 20])
def test_files_that_follow_on_are_one_log(dated, n_repeated, run, model, drive):
    write([drive[:100], drive[100 - n_repeated : 200], drive[200:]], dated)
    Path("logs/notes.txt").write_text("Exported on Monday.\n")
    written, told = predicted(run, "logs")
    np.testing.assert_allclose(written.soc, model.predict(drive), atol=1e-6)
    assert "file" not in written and "Left out notes.txt" in told
    assert ("that an earlier file holds too" in told) == bool(n_repeated)


def test_an_idle_first_day_is_read_with_the_sign_that_a_later_one_shows(run, model, drive):
    idle = drive[:20].assign(time=np.arange(20.0) - 20, current=-0.3, voltage=drive.voltage[0])
    log = pd.concat([idle, drive], ignore_index=True)
    log["time"] += 20
    log[:20].eval("current = -current").to_csv("logs/1.csv", index=False)
    log[20:].eval("current = -current").to_csv("logs/2.csv", index=False)
    np.testing.assert_allclose(predicted(run, "logs")[0].soc, model.predict(log), atol=1e-6)


def test_files_that_overlap_in_time_are_estimated_apart(run, model, drive):
    other = drive[100:].assign(time=drive.time[100:] - drive.time[100])
    write([drive, other], dated=False)
    written, told = predicted(run, "logs")
    assert "overlap in time" in told and written.file.nunique() == 2
    np.testing.assert_allclose(written.soc, np.r_[model.predict(other), model.predict(drive)], atol=1e-6)


def test_named_files_stay_apart_and_get_a_hint_if_they_follow_on(run, model, drive):
    write([drive[:100], drive[100:], drive[50:]])
    written, told = predicted(run, "logs/c.csv logs/a.csv")
    np.testing.assert_allclose(written.soc[100:], model.predict(drive[100:]), atol=1e-6)
    assert "give their folder" in told and "folder" not in predicted(run, "logs/c.csv logs/b.csv")[1]


@pytest.mark.parametrize(("flags", "celsius"), [("", 0), ("--temperature 40", 40)])
def test_a_temperature_in_the_files_name_is_used_when_none_is_logged(flags, celsius, run, drive):
    socml.save(model := socml.SOCEstimator.from_datasheet("nmc", 5.0), "cell.socml")
    drive.drop(columns="temperature").to_csv("drive_0degC.csv", index=False)
    written, told = predicted(run, f"drive_0degC.csv {flags}")
    np.testing.assert_allclose(written.soc, model.predict(drive.assign(temperature=celsius)), atol=1e-6)
    assert ("0 °C is taken from" in told) == (not flags)
