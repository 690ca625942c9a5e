import shutil

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

from socml.datasets import load_logs, load_unlabelled

pytestmark = pytest.mark.filterwarnings("error")


def by_run(cells):
    return {run: (cycle, c) for run, cycle, c in zip(cells.data.run, cells.cycle, cells.ambient, strict=True)}


def said(cells, *words):
    return any(all(word in note for word in words) for note in cells.notes)


def test_a_folder_is_labelled_and_its_names_are_read(save, tmp_path):
    names = [
        "7_Mixed1_n20degC",
        "7_Mixed2_25C",
        "7_city3_-10C",
        "7_city4_0C",
        "7_hill_2C_45°C",
        "40degC/us06",
    ]
    true = {name.split("/")[-1]: save(f"{name}.csv") for name in names}
    cells = load_logs(tmp_path, capacity_ah=2)
    assert by_run(cells) == {
        "7_Mixed1_n20degC": ("Mixed", -20),
        "7_Mixed2_25C": ("Mixed", 25),
        "7_city3_-10C": ("city", -10),
        "7_city4_0C": ("city", 0),
        "7_hill_2C_45°C": ("hill", 45),
        "us06": ("US06", 40),
    }
    np.testing.assert_allclose(cells.target, np.concatenate([true[run] for run in cells.data.run.unique()]))
    np.testing.assert_array_equal(cells.data.temperature, cells.ambient)
    assert said(cells, "first row", "all 6 runs")


def test_a_warning_that_many_files_have_is_said_once(save, tmp_path):
    for day in range(1, 6):
        save(f"day{day}.csv", time=np.arange(1200.0) + 1000 * day * (np.arange(1200) > 600))
    (said_once,) = [note for note in load_unlabelled(tmp_path).notes if "off under load" in note]
    assert said_once.endswith("[day1] Likewise for day2, day3, day4, ... (4 in all).")


def test_the_thermometer_settles_what_a_name_leaves_open(save, tmp_path):
    for name, celsius in {"a-10C": -9.0, "b-50-2012": 53.0, "c_20C_rate": 44.0, "d_10degC": 0.0}.items():
        save(f"{name}.csv", temperature=celsius)
    cells = load_logs(tmp_path, capacity_ah=2)
    assert [celsius for _, celsius in by_run(cells).values()] == [-10, 50, 45, 10]
    assert cells.data.temperature.unique().tolist() == [-9, 53, 44, 10]


def test_other_tests_and_other_files_are_left_out_with_a_note(save, tmp_path):
    save("commute.csv"), save("capacity.csv", steady=True), save("HPPC.csv")
    (tmp_path / "notes.txt").write_text("The chamber door was open.")
    cells = load_logs(tmp_path, capacity_ah=2)
    assert list(by_run(cells)) == ["commute"]
    assert said(cells, "not a drive cycle", "capacity", "HPPC") and said(cells, "Left out", "notes")
    with pytest.raises(ValueError, match=r"notes\.txt"):
        load_logs([tmp_path / "commute.csv", tmp_path / "notes.txt"], capacity_ah=2)


def test_plain_discharges_are_used_when_there_is_nothing_else(save, tmp_path):
    save("1C.csv", steady=True), save("C20.csv", steady=True)
    cells = load_logs(tmp_path, capacity_ah=2)
    assert set(by_run(cells)) == {"1C", "C20"} and said(cells, "No log is a drive cycle")


def test_fast_logs_are_averaged_and_keep_their_charge(save, tmp_path):
    true = save("fast.csv", step_s=0.125)
    cells = load_logs(tmp_path, capacity_ah=2)
    np.testing.assert_allclose(cells.target, true[7::8])
    np.testing.assert_allclose(np.diff(cells.target) * 7200, cells.data.current[1:], atol=1e-6)
    assert said(cells, "averaged")


def test_labels_that_hardly_move_are_doubted_by_name(save, tmp_path):
    save("log.csv", rows=2400)
    with pytest.warns(UserWarning, match="log: .*capacity is in Ah"):
        load_logs(tmp_path, capacity_ah=200, initial_soc=1)


def test_a_missing_anchor_or_capacity_is_asked_for(save, tmp_path):
    true = save("half.csv", soc=0.5)
    with pytest.raises(ValueError, match=r"half: .*Give capacity_ah"):
        load_logs(tmp_path)
    with pytest.raises(ValueError, match=r"half: .*initial_soc.*manifest"):
        load_logs(tmp_path, capacity_ah=2)
    np.testing.assert_allclose(load_logs(tmp_path, capacity_ah=2, initial_soc=0.5).target, true)


@pytest.mark.parametrize("scale", [1, 100])
def test_labels_from_a_named_column_give_the_capacity(save, tmp_path, scale):
    true = save("bms.csv", soc=0.7, **{"BMS SOC": lambda soc: soc * scale})
    cells = load_logs(tmp_path / "bms.csv", soc_column="BMS SOC")
    np.testing.assert_allclose(cells.target, true)
    assert said(cells, "capacity is about 2 Ah")
    assert cells.capacity_ah == pytest.approx(2) and list(cells.data) == ["time", "current", "voltage", "run"]


def test_a_file_without_the_named_column_is_an_error_even_in_a_folder(save, tmp_path):
    save("a.csv", SOC=lambda soc: soc), save("b.csv")
    with pytest.raises(ValueError, match=r"b\.csv: .*'SOC'"):
        load_logs(tmp_path, soc_column="SOC")


def test_a_soc_column_is_not_used_unless_named(save, tmp_path):
    true = save("log.csv", SOC=0.5)
    np.testing.assert_allclose(load_logs(tmp_path, capacity_ah=2).target, true)


def test_the_manifest_comes_first(save, tmp_path):
    true = save("x/log_25C.csv", soc=0.6), save("y/log_25C.csv", soc=0.8, steady=True)
    (tmp_path / "manifest.csv").write_text(
        "File;Cycle;Temperature;Initial SOC;Capacity\n"
        "x/log_25C.csv;town;5;0,6;2\ny\\log_25C.csv;slow;;80%;2\n",
        encoding="utf-16",
    )
    cells = load_logs(tmp_path, capacity_ah=9, initial_soc=1)
    assert by_run(cells) == {"x/log_25C.csv": ("town", 5), "y/log_25C.csv": ("slow", 25)}
    np.testing.assert_allclose(cells.target, np.concatenate(true))


def test_the_manifests_temperature_comes_before_the_options(save, tmp_path):
    save("a.csv"), save("b.csv")
    (tmp_path / "manifest.csv").write_text("file,temperature\na.csv,5")
    cells = load_logs(tmp_path, capacity_ah=2, temperature=30)
    assert cells.data.groupby("run").temperature.mean().to_dict() == {"a": 5, "b": 30}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("PK\3\4\0", "not text"),
        ("file,soc0\nlog.csv,1", "'soc0'"),
        ("file,initial_soc\nlog.csv,80", "line 2: initial_soc is '80'"),
        ("file,cycle\nlgo.csv,a", "'lgo.csv' matches 0"),
        ("file,cycle\nlog.csv,a\nlog.csv,b", "line 3.*twice"),
        ("file,initial_soc\nlog.csv,0,8", "more fields"),
    ],
)
def test_faults_in_the_manifest(save, tmp_path, text, message):
    save("log.csv")
    (tmp_path / "about.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        load_logs(tmp_path, capacity_ah=2, manifest=tmp_path / "about.csv")


def test_runs_cycles_and_ambient_from_the_data_in_an_archive(save, tmp_path):
    (
        save("one.csv", run="r1", profile="town", ambient=10.0),
        save("two.csv", run="r2", profile="road", ambient=30.0),
    )
    (tmp_path / "in").mkdir()
    pd.concat(map(pd.read_csv, sorted(tmp_path.glob("*.csv")))).to_csv(tmp_path / "in/all.csv", index=False)
    cells = load_logs(shutil.make_archive(tmp_path / "logs", "zip", tmp_path / "in"), capacity_ah=2)
    assert by_run(cells) == {"all r1": ("town", 10), "all r2": ("road", 30)}


def test_nothing_to_load(tmp_path):
    with pytest.raises(ValueError, match="no logs"):
        load_logs(tmp_path)
    with pytest.raises(FileNotFoundError, match="absent"):
        load_logs(tmp_path / "absent")


def test_lg_labels_follow_the_cyclers_counter(measured):
    cells = load_logs(measured / "lg-hg2/n20degC", capacity_ah=3)
    assert set(by_run(cells).values()) == {
        (cycle, -20) for cycle in ("Mixed", "UDDS", "HWFET", "LA92", "US06")
    }
    for run, rows in cells.data.groupby("run"):
        meas = loadmat(measured / f"lg-hg2/n20degC/{run}.mat", simplify_cells=True)["meas"]
        counted = pd.Series(meas["Ah"]).groupby(meas["Time"] // 1).last()
        np.testing.assert_allclose(cells.target[rows.index], 1 + (counted - meas["Ah"][0]) / 3, atol=1e-5)


def test_a123_records_start_full_and_end_near_empty(measured):
    cells = load_logs(measured / "calce-a123", capacity_ah=1.1)
    assert set(by_run(cells).values()) == {(cycle, c) for cycle in ("FUDS", "US06") for c in (0, 20, 30, 50)}
    soc = pd.Series(cells.target).groupby(cells.data.run)
    assert (soc.first() == 1).all() and soc.last().between(0, 0.2).all()


def vehicle(trips=12, capacity_ah=150):
    """Trips a night apart, with a charge that is not logged, and the BMS's SOC in whole percent."""
    current = np.random.default_rng(0).uniform(-90, 20, (trips, 120))
    soc = np.linspace(0.9, 0.6, trips)[::-1, None] + np.cumsum(current, axis=1) / 360 / capacity_ah
    time = 10 * np.arange(120) + 86400 * np.arange(trips)[:, None]
    voltage = 96 * (3.2 + soc) + 0.1 * current
    columns = {"time": time, "current": current, "voltage": voltage, "soc": (100 * soc).round()}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


@pytest.mark.parametrize("restarts", [False, True])
def test_a_vehicles_labels_give_its_capacity_between_the_gaps(tmp_path, restarts):
    log = vehicle()
    log.assign(time=log.time % 86400 if restarts else log.time).to_parquet(tmp_path / "car.parquet")
    cells = load_logs(tmp_path, soc_column="soc")
    assert cells.capacity_ah == pytest.approx(150, rel=0.02)
    assert cells.data.run.nunique() == (12 if restarts else 1)
    np.testing.assert_allclose(cells.target, log.soc / 100)


def test_labels_across_a_gap_under_load_are_doubted_by_name(tmp_path):
    vehicle(2).to_csv(tmp_path / "car.csv", index=False)
    with pytest.warns(UserWarning, match="car: The labels cross 1 gap"):
        load_logs(tmp_path, capacity_ah=150, initial_soc=0.6)


def test_without_labels_every_run_is_kept(save, tmp_path):
    save("drive_10degC.csv", soc=0.5), save("OCV.csv", steady=True), save("fast.csv", step_s=0.25)
    (tmp_path / "settings.json").write_text('{"port": 3}')
    logs = load_unlabelled(tmp_path, current_sign="charge_positive")
    assert logs.data.groupby("run").size().to_dict() == {"drive_10degC": 1200, "OCV": 1200, "fast": 300}
    assert list(logs.data) == ["time", "current", "voltage", "temperature", "run"]
    assert "target" not in logs and said(logs, "Left out", "settings")


@pytest.mark.parametrize(
    ("name", "capacity_ah", "n_runs"), [("ncm-car", 137, 1), ("lfp-bus", 580, 1), ("bmw-i3", 61.8, 59)]
)
def test_vehicles_load_whole_with_their_own_soc(measured, name, capacity_ah, n_runs):
    path = measured / f"vehicles/{name}.parquet"
    cells = load_logs(path, soc_column="soc")
    assert cells.capacity_ah == pytest.approx(capacity_ah, rel=0.025) and cells.data.run.nunique() == n_runs
    np.testing.assert_allclose(cells.target, pd.read_parquet(path).soc)
