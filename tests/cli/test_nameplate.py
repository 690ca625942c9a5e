"""The nameplate's flags, which predict, fit and export share."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import socml
from socml.cli._nameplate import _read_ocv

FLAGS = (
    "--chemistry NMC --capacity 5 --series 2 --max-voltage 4.35 --cutoff-voltage 2.8 --nominal-voltage 3.8 "
    "--resistance 0.06 --initial-soh 0.9 --initial-soh-std 0.02"
)
SETTINGS = {
    "series": 2,
    "max_voltage": 4.35,
    "min_voltage": 2.8,
    "nominal_voltage": 3.8,
    "resistance_ohm": 0.06,
    "initial_soh": 0.9,
    "initial_soh_std": 0.02,
}
TABLE = [[0.0, 3.0], [0.1, 3.45], [0.5, 3.75], [1.0, 4.2]]


@pytest.fixture
def drive(make_cells, tmp_path):
    rows = make_cells("NEDC_25C").data.drop(columns="run")[:100].eval("voltage = 2 * voltage").round(4)
    rows.to_csv(tmp_path / "log.csv", index=False)
    return rows


def assert_predicts(done, model, log):
    assert done.code == 0, done.err
    expected = model.estimate(log)
    np.testing.assert_allclose(pd.read_csv(io.StringIO(done.out))[list(expected)], expected, 1e-6, 1e-6)


def test_predict_takes_every_entry(run, drive):
    assert_predicts(
        run(f"predict log.csv {FLAGS}"), socml.SOCEstimator.from_datasheet("nmc", 5, **SETTINGS), drive
    )


def test_a_log_above_the_typical_top_voltage_asks_for_the_nameplates(run, drive):
    command, advice = "predict log.csv --chemistry nmc --capacity 5 --series 2", "with --max-voltage"
    assert advice not in run(command).err
    drive.assign(voltage=drive.voltage - drive.voltage.max() + 2 * 4.3).to_csv("log.csv", index=False)
    assert "4.30 V a cell" in (said := run(command).err) and advice in said
    assert advice not in run(f"{command} --max-voltage 4.35").err


def test_a_health_above_that_of_a_new_battery_gets_a_warning(run, drive):
    command = "predict log.csv --chemistry nmc --capacity 5 --series 2 --initial-soh-std 0.01 --initial-soh"
    assert "higher than a new battery's" in run(f"{command} 1.25").err
    assert "higher than a new battery's" not in run(f"{command} 1.0").err


def test_fit_takes_every_entry_and_writes_both_kinds_of_file(run, drive):
    assert run(f"fit log.csv {FLAGS}").code == 0
    assert SETTINGS.items() <= socml.load("model.socml").get_params().items()
    assert run("predict model.joblib log.csv").out == run("predict model.socml log.csv").out != ""


def test_export_writes_the_c_of_the_nameplates_model(run):
    health = {name: value for name, value in SETTINGS.items() if "soh" in name}  # no part of the fit's hash
    entries = {name: value for name, value in SETTINGS.items() if name not in health}
    socml.export_c(socml.SOCEstimator.from_datasheet("nmc", 5.0, **entries).set_params(**health), "expected")
    assert run(f"export {FLAGS} -o found").code == 0
    sources = [path.name for path in Path("expected").glob("*.[ch]")]
    assert sources and all(
        Path("found", name).read_text() == Path("expected", name).read_text() for name in sources
    )


def test_an_ocv_table_takes_the_place_of_a_chemistry(run, drive):
    pd.DataFrame(TABLE, columns=["SOC", "Volts"]).to_csv("ocv.csv", index=False)
    model = socml.SOCEstimator.from_datasheet(None, 5.0, series=2, ocv=TABLE)
    assert_predicts(run("predict log.csv --ocv ocv.csv --capacity 5 --series 2"), model, drive)


def test_the_initial_health_applies_to_a_saved_model(run, drive):
    socml.save(model := socml.SOCEstimator.from_datasheet("nmc", 5.0, series=2), "pack.socml")
    assert_predicts(
        run("predict pack.socml log.csv --initial-soh 0.8"), model.set_params(initial_soh=0.8), drive
    )


@pytest.mark.parametrize(
    "text",
    [
        "0,3.0\n0.1,3.45\n0.5,3.75\n1,4.2\n",
        "SOC (%);OCV (V)\r\n0;3,0\r\n10;3,45\r\n50;3,75\r\n100;4,2\r\n",
        "volts\tsoc\n3.0\t0\n3.45\t0.1\n3.75\t0.5\n4.2\t1",
    ],
)
def test_the_ways_to_write_an_ocv_table(text, tmp_path):
    (tmp_path / "ocv.csv").write_text(text)
    assert _read_ocv(tmp_path / "ocv.csv") == TABLE


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("predict log.csv --ocv log.csv --capacity 5", "log.csv is no OCV table"),
        ("predict log.csv --ocv absent.csv --capacity 5", "absent.csv"),
        ("predict log.csv --chemistry nmc --capacity 5 --max-voltage 8.4", "--series"),
        ("predict pack.socml log.csv --cutoff-voltage 3", "Leave out --cutoff-voltage"),
        ("predict log.csv --chemistry nmc --capacity 5 --initial-soh 85", "initial_soh"),
        ("export --chemistry nmc --capacity 5", "--series"),
        ("fit log.csv --model ekf --capacity 5 --resistance 0.1", "--resistance serves only --model auto"),
    ],
)
def test_a_mistake_gets_one_message(line, message, run, drive):
    done = run(line)
    assert (done.code, done.out) == (1, "") and done.err.startswith("Error: ") and message in done.err
