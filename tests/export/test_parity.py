"""The C against the Python that it mirrors."""

import copy
import importlib
import re

import joblib
import numpy as np
import pandas as pd
import pytest

import socml
from pipelines._simulated import ONE_PAIR, drive, simulate, training_log
from pipelines.benchmarks import export_parity
from socml.export import as_samples, soc_difference
from socml.export._runtime import SOURCES, read_runtime
from tests.export.conftest import fitted
from tests.released.record import HERE as RELEASED

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def field_log():
    """Simulated runs that between them reach every step: gaps, glitches, a lost bank and both anchors."""
    taper = np.r_[np.full(2400, 0.7), np.geomspace(0.7, 0.02, 1500), np.zeros(300)]
    loads = np.r_[drive("UDDS", 2400), np.zeros(600), drive("US06", 2000)]
    day = simulate(ONE_PAIR, loads, 0.95, celsius=14.0, noise_v=0.002)
    broken = day.drop([*range(900, 1300), *range(2600, 2900)])
    broken.loc[2900:, "time"] += 40_000
    broken.loc[[0, 1300, 1900], "voltage"] = 2.6, 4.3, 0.0
    for first, name in enumerate(["time", "current", "voltage", "temperature"]):
        broken.loc[broken.index[20 + first :: 97], name] = np.nan
    runs = [
        broken,
        day[700::13].assign(temperature=40.0),
        day[::90],
        day.drop(range(600, 3400)).assign(time=lambda rows: np.arange(len(rows), dtype=float)),
        day[:400].assign(voltage=day["voltage"].where(day["time"] > 30), temperature=np.nan),
        simulate(ONE_PAIR, np.r_[0.0, np.full(1700, -1.0), taper], 0.48, noise_v=0.001),
    ]
    return pd.concat([run.assign(run=n) for n, run in enumerate(runs)], ignore_index=True)


def assert_agree(export, log):
    in_c, in_python = export.replay.estimate(log), export.model.estimate(log)
    # These are a tenth of what the export promises, so that a small slip in either language shows.
    rms_points, max_points = soc_difference(in_c, in_python)
    assert rms_points < 0.005 and max_points < 0.05
    for name, column in in_python.items():
        rtol = 0.01 if name == "soc_std" else 0.0  # It changes quickly while the bank is diverging.
        np.testing.assert_allclose(in_c[name], column, rtol, 2e-3 * column.abs().max() + 1e-6, err_msg=name)


def test_every_field_through_gaps_glitches_and_missing_values(export):
    assert_agree(export, field_log())


def events():
    """A simulated run for each bit of the status, and a swap of the battery."""
    day = simulate(ONE_PAIR, drive("UDDS", 5000), 0.95, noise_v=0.001)
    late, volts = day["time"] > 1500, day["voltage"]
    cycles = simulate(ONE_PAIR, np.tile(np.repeat([-1.0, 1.0], 2400), 3), 0.9, noise_v=0.001)[::5]
    runs = [
        day.assign(current=day["current"].where(~late, 0.0)),
        day.assign(voltage=volts + late * 0.15 * np.sin(day["time"] / 60)),
        cycles.assign(current=0.4 * cycles["current"]),
        day.assign(min_cell_voltage=volts - 0.02 - 1.5 * (day["time"] > 4000), max_cell_voltage=volts + 0.04),
        day.assign(voltage=volts - 0.3 * late),
    ]
    return pd.concat([run.assign(run=n) for n, run in enumerate(runs)], ignore_index=True)


@pytest.mark.parametrize("kind", ["auto", "small"])
def test_the_status_and_the_extreme_cells(build, kind):
    export, log = build(fitted(kind), "-O1"), events()
    status = export.model.estimate(log)["status"]
    assert np.bitwise_or.reduce(status) == sum(socml.Status)
    assert (export.replay.estimate(log)["status"] == status).mean() > 0.995
    # On the wrong battery the bank diverges again and again, and rounding can move one of those many
    # reinitialisations by a block. So the fields are compared only until soon after the status says so.
    is_wrong = (status & socml.Status.WRONG_BATTERY.value > 0).groupby(log["run"]).cummax()
    assert_agree(export, log[is_wrong.groupby(log["run"]).cumsum() < 50])


def test_the_c_follows_the_true_soc(export):
    log = simulate(ONE_PAIR, drive("UDDS", 4000), 0.9, noise_v=0.001)
    assert socml.metrics.rmse(log["soc"], export.replay.estimate(log)["soc"]) < 1.0


def test_the_ekfs_soc_std_has_the_same_limit(build):
    log = simulate(ONE_PAIR, drive("UDDS", 1000), 0.9, noise_v=0.001)
    blind = log.assign(
        time=log["time"] + 86_400 * (log.index // 200), voltage=log["voltage"].where(log.index < 200)
    )
    assert_agree(export := build(fitted("ekf")), blind)
    assert export.replay.estimate(blind)["soc_std"].max() == pytest.approx(12**-0.5)


def as_pack(log, series, parallel):
    return log.assign(voltage=log["voltage"] * series, current=log["current"] * parallel)


@pytest.mark.parametrize("kind", ["auto", "ekf"])
def test_a_scaled_model_with_changed_settings(build, kind):
    sensors = {"current_gain_std": 0.02, "current_offset_std": 0.3, "voltage_offset_std": 0.1}
    settings = sensors if kind == "auto" else {"measurement_noise": 5}
    pack = fitted(kind).scaled(series=14, parallel=4).set_params(initial_soc=0.93, **settings)
    assert_agree(build(pack), as_pack(field_log(), 14, 4))


def test_a_datasheet_model(build):
    model = socml.SOCEstimator.from_datasheet("nmc", 100, series=96, max_voltage=4.15)
    assert_agree(build(model), as_pack(field_log(), 96, 50))


def test_a_model_fitted_without_labels(build):
    model = socml.SOCEstimator(chemistry="nmc", capacity_ah=2.0).fit(training_log(ONE_PAIR)[::5])
    assert model.report_["voltage_rmse_v"] is not None
    assert_agree(build(model), field_log())


def test_both_anchors(build):
    model, log = copy.deepcopy(fitted("auto")), field_log()
    full = {"full_rate": 0.02, "taper_h": 0.1, "full_soc": 0.6, "full_sd": 0.003}
    empty = {"empty_v": 3.2, "empty_rate": -1.0, "empty_soc": 0.05, "empty_sd": 0.003}
    log = log[log["run"] == log["run"].max()].copy()
    log.loc[log.index[-1800:-300], "voltage"] = held_v = log["voltage"].iloc[-1800]  # as a charger holds it
    for anchor in full | {"full_v": held_v}, empty:
        before = model.predict(log)
        model._learned["cell"] |= {name: [value] for name, value in anchor.items()}
        assert abs(model.predict(log) - before).max() > 0.005
    assert_agree(build(model), log)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("name", ["SOCEstimator", "ExtendedKalmanSOC"])
def test_a_model_of_format_1(build, name):
    model = joblib.load(RELEASED / "format-1" / f"{name}.joblib")["model"]
    rows = socml.datasets.load_sample().data
    assert_agree(build(model), rows[rows["run"] == "US06_25C"])


@pytest.mark.parametrize(
    "circuit",
    [
        socml.EquivalentCircuit(n_rc=0),
        socml.EquivalentCircuit(n_rc=1, pngv=True, optimizer="local", n_bands=3, n_evaluations=40),
    ],
    ids=["no pairs", "bands"],
)
def test_an_ekf_on_another_circuit(build, circuit):
    log = training_log(ONE_PAIR, noise_v=0.001)[::4]
    assert_agree(build(socml.ExtendedKalmanSOC(circuit).fit(log, log["soc"])), field_log())


def test_tables_that_must_be_cut_to_16_bits(build, monkeypatch):
    monkeypatch.setattr("socml.export._columns._ROOM_BYTES", {"auto": 0})
    export = build(fitted("auto"))
    assert "uint16_t entries[" in (export.folder / "cell_fitted.h").read_text()
    assert_agree(export, field_log())


def test_a_current_too_small_for_single_precision_is_counted(export):
    """With no voltage to help, each of these steps is below half of the last digit of SOC."""
    hours, c_rate, step_s = 10, -1e-4, 0.1
    time = np.arange(0, 3600 * hours, step_s)
    log = pd.DataFrame({"time": time, "current": c_rate * export.model.capacity_ah_, "temperature": 25.0})
    log["voltage"], settled = np.where(time < 60, 3.95, np.nan), int(120 / step_s)
    in_c, in_python = export.replay.run(as_samples(log))["soc"].to_numpy(), export.model.predict(log)
    expected = in_python[-1] - in_python[settled]
    assert expected < -1e-4
    assert in_c[-1] - in_c[settled] == pytest.approx(expected, rel=0.01)


def test_a_run_resumes_from_day_to_day():
    days = export_parity.over_days(fitted("auto"), 2, rate_hz=1)
    assert days["soc"].max() < 0.05 and days["c_rmse"].iloc[-1] < 1.0


@pytest.mark.parametrize(("name", "stride"), [("vehicles/ncm-car", 1), ("ageing/nasa-b0005", 6)])
def test_a_long_measured_log(build, measured, name, stride):
    log = pd.read_parquet(measured / f"{name}.parquet")[::stride]
    early = log[: len(log) // 10]
    export = build(socml.SOCEstimator().fit(early, early["soc"]), "-O1")
    assert soc_difference(export.replay.estimate(log), export.model.estimate(log)).is_small


def test_a_constant_that_changes_in_python_changes_in_the_c(monkeypatch):
    monkeypatch.setattr("socml.estimators.auto.filter._measurement._KNEE_SOC", 0.125)
    assert "#define KNEE_SOC 0.125f" in read_runtime("auto")["gauge.c"]


@pytest.mark.parametrize("kind", ["auto", "ekf"])
def test_no_number_of_python_is_copied_by_hand(kind):
    for section in *(SOURCES / "common").glob("*.c"), *(SOURCES / kind).glob("*.c"):
        code = section.read_text("utf-8")
        for path in re.findall(r"Python: (\S+)\.py", code):
            in_python = {name.lstrip("_") for name in vars(importlib.import_module(path.replace("/", ".")))}
            assert not in_python & set(re.findall(r"#define (\w+) \(?-?\d", code)), section.name
