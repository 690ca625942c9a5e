"""What `socml predict` can be told of the battery, and what it writes beside the SOC."""

import io
import itertools
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import socml

NAMEPLATE = "--chemistry nmc --capacity 5"


@pytest.fixture
def model(tmp_path):
    model = socml.SOCEstimator.from_datasheet("nmc", 5.0)
    socml.save(model, tmp_path / "cell.socml")
    return model


@pytest.fixture
def drive(make_cells):
    return make_cells("NEDC_25C").data.drop(columns="run")[:200]


def predicted(run, line, log):
    log.to_csv("log.csv", index=False)
    done = run(f"predict {line}", Path("log.csv").read_bytes())
    assert done.code == 0, done.err
    return pd.read_csv(io.StringIO(done.out)), done.err


def assert_written(found, expected):
    np.testing.assert_allclose(found[list(expected)], expected, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("source", ["log.csv --plot soc.svg", "-"])
@pytest.mark.parametrize("series", ["", "--series 4"])
def test_a_nameplate_takes_the_place_of_a_model(source, series, run, drive):
    pack = drive.eval("voltage = 4 * voltage")
    written, told = predicted(run, f"{NAMEPLATE} {series} {source}", pack)
    assert_written(written, socml.SOCEstimator.from_datasheet("nmc", 5.0, series=4).estimate(pack))
    assert ("suggests 4 cells in series" in told) == (not series)
    assert source == "-" or "2 standard deviations" in Path("soc.svg").read_text()


@pytest.mark.parametrize("source", ["log.csv", "-"])
def test_a_cell_model_is_scaled_and_told_the_packs_sensors(source, run, model, drive):
    pack = drive.assign(voltage=96 * drive.voltage, current=3 * drive.current)
    sensors = "--current-gain-std 0.02 --current-offset-std 0.3 --voltage-offset-std 1"
    written, _ = predicted(run, f"cell.socml {source} --series 96 --parallel 3 {sensors}", pack)
    plain = model.scaled(96, 3).estimate(pack)
    settings = {"current_gain_std": 0.02, "current_offset_std": 0.3, "voltage_offset_std": 1.0}
    assert_written(written, model.scaled(96, 3).set_params(**settings).estimate(pack))
    assert written.soc_std.mean() > plain.soc_std.mean()


@pytest.mark.parametrize("source", ["log.csv", "-"])
@pytest.mark.parametrize(("flags", "volts"), [("--forecast", None), ("--min-voltage 3.3", 3.3)])
def test_a_forecast_joins_the_estimates(source, flags, volts, run, model, drive):
    written, _ = predicted(run, f"cell.socml {source} {flags}", drive)
    assert_written(written, model.estimate(drive))
    expected = model.forecast(drive, min_voltage=volts)
    np.testing.assert_allclose(written[list(expected)], expected, rtol=0.01, atol=1e-6)


@pytest.mark.parametrize("source", ["log.csv", "-"])
@pytest.mark.parametrize("start", ["2026-03-01 08:00", "2026-03-01 08:00:00.25-03:30"])
def test_the_logs_own_timestamps_are_kept(source, start, run, model, drive):
    stamps = pd.Timestamp(start) + pd.to_timedelta(drive.time, unit="s")
    written, _ = predicted(run, f"cell.socml {source}", drive.assign(time=stamps))
    assert pd.to_datetime(written.timestamp).tolist() == stamps.tolist()
    assert_written(written, model.estimate(drive))


def test_csv_has_few_digits_and_parquet_has_all(run, model, drive):
    drive.to_parquet("log.parquet")
    assert max(map(len, re.findall(r"\.(\d+)", run("predict cell.socml log.parquet").out))) == 6
    run("predict cell.socml log.parquet -o soc.parquet")
    np.testing.assert_array_equal(pd.read_parquet("soc.parquet").soc, model.predict(drive))


def test_a_long_log_goes_in_chunks_and_shows_its_progress(run, model, drive, monkeypatch):
    monkeypatch.setattr("socml.estimators._in_service._CHUNK_SAMPLES", 64)
    monkeypatch.setattr("socml.io._output._BLOCK_VALUES", 900)
    monkeypatch.setattr("socml.io._output._SLICE_VALUES", 300)
    minutes = itertools.count(0, 60)
    monkeypatch.setattr("socml.cli._progress.monotonic", lambda: next(minutes))
    log = drive.assign(run=np.where(drive.index < 150, 'a, "b" 1', "c"))
    written, told = predicted(run, "cell.socml log.csv", log)
    assert_written(written, model.estimate(log))
    assert written.run.tolist() == log.run.tolist()
    assert "Estimating log.csv: 128 of 200 rows" in told and "Writing CSV: 200 of 200 rows" in told


def test_files_with_different_columns_share_one_table(run, model, drive):
    drive.assign(voltage_1=drive.voltage, voltage_2=drive.voltage).drop(columns="voltage").to_csv("pack.csv")
    written, _ = predicted(run, "cell.socml log.csv pack.csv", drive)
    assert written.groupby("file")[["soc", "soh", "soc_2"]].count().values.tolist() == [
        [200, 200, 0],
        [200, 0, 200],
    ]


@pytest.mark.parametrize(("days", "shown"), [(0, False), (3, True)])
def test_the_plot_of_a_long_log_shows_health(days, shown, run, model, drive):
    predicted(
        run, "cell.socml log.csv --plot soc.svg", drive.eval(f"time = time + {days} * 86400 * (index > 99)")
    )
    assert ("Health" in Path("soc.svg").read_text()) == shown


@pytest.mark.parametrize("row", [0, 1, 50])
@pytest.mark.parametrize("wild_s", [0, 4e9])
def test_one_wild_timestamp_does_not_end_a_live_feed(row, wild_s, run, model, drive):
    log = drive.assign(time=drive.time + 1.7e9)
    log.loc[row, "time"] = wild_s
    done = run("predict cell.socml -", log.to_csv(index=False).encode())
    soc = pd.read_csv(io.StringIO(done.out)).soc
    assert len(soc) == len(drive) and soc.isna().sum() <= 1
    assert soc.iloc[-1] == pytest.approx(model.predict(drive)[-1], abs=0.02)


def test_running_out_of_memory_is_an_error_with_a_cure(run, model, drive, monkeypatch):
    drive.to_csv("log.csv")
    monkeypatch.setattr("socml.fleet._reading.read_quietly", lambda name: np.empty(1 << 58))
    done = run("predict cell.socml log.csv -o soc.csv")
    assert done.code == 1 and "ran out of memory" in done.err and not Path("soc.csv").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("log.csv --chemistry nmc", "both --chemistry and --capacity"),
        ("log.csv --chemistry lead --capacity 5", "lfp"),
        ("log.csv --chemistry nmc --capacity 0", "capacity"),
        (f"cell.socml log.csv {NAMEPLATE}", "take the place of a model"),
        (f"log.csv {NAMEPLATE} --parallel 2", "Leave out --parallel"),
        ("cell.socml log.csv --series 4", "in series"),
        ("cell.socml log.csv --current-gain-std 3", "current_gain_std"),
        ("cell.socml log.csv --min-voltage 3000", "min_voltage is 3000 V"),
        ("counter.socml log.csv --forecast", "gives no forecast"),
        ("counter.socml log.csv --current-gain-std 0.01", "takes no sensor"),
    ],
)
def test_a_mistake_gets_one_message(line, message, run, model, drive, make_cells):
    drive.to_csv("log.csv", index=False)
    if "counter" in line:
        socml.save(socml.CoulombCounter().fit(make_cells().data, make_cells().target), "counter.socml")
    done = run(f"predict {line}")
    assert (done.code, done.out) == (1, "")
    assert done.err.startswith("Error: ") and message in done.err
