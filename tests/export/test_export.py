"""`export_c` and `socml export`: what is refused, and what happens to the folder."""

import copy
import sys
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

import socml
from pipelines._simulated import ONE_PAIR, drive, simulate
from socml.export import SMALL_FILTERS, find_compiler, input_conversions
from tests.cli.conftest import run  # noqa: F401
from tests.export.conftest import fitted


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }


@pytest.mark.parametrize(
    "name",
    ["", "2s", "my cell", "a-b", "../up", "célula", "cell\n", "x*/", "_cell", "int", "Math", None],
)
def test_a_name_that_would_not_compile_is_refused(name, tmp_path):
    with pytest.raises(ValueError, match="Choose another"):
        socml.export_c(fitted("ekf"), tmp_path / "out", name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (socml.UnscentedKalmanSOC(), "UnscentedKalmanSOC cannot be exported.*SOCEstimator"),
        (socml.FuzzyFusionSOC(), "FuzzyFusionSOC cannot be exported"),
        (socml.RandomForestSOC(), "RandomForestSOC cannot be exported"),
        (socml.PackSOC(socml.SOCEstimator()), "a state for each cell"),
        (socml.SOCEstimator(), "not fitted"),
    ],
)
def test_other_models_are_refused(model, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        socml.export_c(model, tmp_path)


@pytest.mark.parametrize("setting", [{"initial_soc": 80}, {"measurement_noise": -1.0}])
def test_a_bad_setting_is_refused(setting, tmp_path):
    with pytest.raises(ValueError, match=next(iter(setting))):
        socml.export_c(copy.copy(fitted("ekf")).set_params(**setting), tmp_path)


def test_the_same_model_gives_the_same_files(tmp_path):
    """Whatever text it holds, however it was saved, and as the best of a search."""
    socml.export_c(fitted("auto"), tmp_path / "plain")
    model = copy.deepcopy(fitted("auto"))
    model.report_ |= {"anchor": "*/ #error out of the comment /*", "advice": "*/ oops"}
    socml.save(model, tmp_path / "model.socml")
    socml.export_c(
        SimpleNamespace(best_estimator_=socml.load(tmp_path / "model.socml")), str(tmp_path / "other")
    )
    assert contents(tmp_path / "other") == contents(tmp_path / "plain")


def test_the_readme_gives_the_ranges_of_the_whole_pack(tmp_path):
    socml.export_c(
        socml.SOCEstimator.from_datasheet("lfp", 50, min_voltage=2.5).scaled(4, 2), tmp_path, "van"
    )
    readme = (tmp_path / "README.md").read_text("utf-8")
    assert "| 100 Ah |" in readme and "| 10 to 14.6 V |" in readme and "van_update" in readme


def test_an_export_replaces_an_earlier_one_and_nothing_else(tmp_path):
    socml.export_c(fitted("auto"), tmp_path / "used")
    mine = {"cell_board.h": b"/* mine */\n", "cell_bank.h": b"/* edited */\n"}
    for file, text in mine.items():
        (tmp_path / "used" / file).write_bytes(text)
    for folder in "used", "new":
        socml.export_c(fitted("ekf"), tmp_path / folder)
    assert contents(tmp_path / "used") == contents(tmp_path / "new") | mine


@pytest.mark.parametrize("file", ["CMakeLists.txt", "example/main.c", "cell.h"])
def test_a_file_that_was_edited_stops_the_export(tmp_path, file):
    socml.export_c(fitted("auto"), tmp_path)
    (tmp_path / file).write_bytes((tmp_path / file).read_bytes() + b"mine\n")
    before = contents(tmp_path)
    with pytest.raises(ValueError, match="Nothing was written"):
        socml.export_c(fitted("ekf"), tmp_path)
    assert contents(tmp_path) == before


def test_line_endings_that_git_changed_are_no_edit(tmp_path):
    socml.export_c(fitted("ekf"), tmp_path)
    before = contents(tmp_path)
    for file, text in before.items():
        (tmp_path / file).write_bytes(text.replace(b"\n", b"\r\n"))
    socml.export_c(fitted("ekf"), tmp_path)
    assert contents(tmp_path) == before


def test_a_second_name_in_a_folder_leaves_the_first_its_sources(tmp_path):
    socml.export_c(fitted("auto"), tmp_path, "cell_a")
    first = {file: text for file, text in contents(tmp_path).items() if file.startswith("cell_a")}
    with pytest.warns(UserWarning, match="also holds the export cell_a"):
        socml.export_c(fitted("ekf"), tmp_path, "cell")
    assert first.items() < contents(tmp_path).items()
    with pytest.raises(ValueError, match="belongs to the export cell"):
        socml.export_c(fitted("ekf"), tmp_path, "cell_state")


def test_a_full_disk_leaves_the_earlier_export_whole(tmp_path, monkeypatch):
    socml.export_c(fitted("auto"), tmp_path)
    before, write_text = contents(tmp_path), Path.write_text

    def fail_late(path, *arguments, **options):
        if path.suffix == ".md":
            raise OSError("No space left on device")
        write_text(path, *arguments, **options)

    monkeypatch.setattr(Path, "write_text", fail_late)
    with pytest.raises(OSError, match="No space"):
        socml.export_c(fitted("ekf"), tmp_path)
    assert contents(tmp_path) == before


def test_ziglang_stands_in_for_a_missing_compiler(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setattr("socml.export._replay.find_spec", lambda name: None)
    with pytest.raises(ValueError, match="pip install ziglang"):
        find_compiler()
    monkeypatch.setattr("socml.export._replay.find_spec", lambda name: name == "ziglang")
    assert find_compiler() == [sys.executable, "-m", "ziglang", "cc"]


@pytest.fixture
def command(run):  # noqa: F811
    socml.save(fitted("ekf"), "cell.socml")
    log = simulate(ONE_PAIR, drive("UDDS", 900), 0.8, noise_v=0.001)
    log[["time", "current", "voltage", "temperature"]].to_csv("drive.csv", index=False)
    return lambda line: run(f"export {line}")


def test_the_command_checks_its_export(command):
    done = command("cell.socml -o out/c --name pack --check drive.csv")
    assert done.code == 0 and "Over 900 rows, the largest difference between C and Python is 0.00" in done.out
    assert {"pack.h", "pack.c", "CMakeLists.txt", "README.md", "example/main.c"} < set(
        contents(Path("out/c"))
    )


def test_a_small_build_is_checked_against_a_small_bank(command):
    socml.save(fitted("auto"), "auto.socml")
    done = command("auto.socml --small --check drive.csv")
    assert done.code == 0 and "difference between C and Python is 0.00" in done.out
    assert f"CELL_MAX_FILTERS {SMALL_FILTERS}\n" in Path("firmware/cell_sizes.h").read_text()
    assert command("cell.socml --small").code == 0


def test_the_check_says_what_the_firmware_must_convert(command):
    assert "has the units and the sign" in command("cell.socml --check drive.csv").out
    log = pd.read_csv("drive.csv")
    board = {"Time (ms)": 1000 * log["time"], "I (mA)": -1000 * log["current"], "U (V)": log["voltage"]}
    pd.DataFrame(board | {"Temp (K)": log["temperature"] + 273.15}).to_csv("board.csv", index=False)
    done = command("cell.socml --check board.csv")
    assert done.code == 0 and "voltage_v" not in done.out
    assert "dt_s = 0.001 * the step of 'Time (ms)'" in done.out
    assert "current_a = -0.001 * 'I (mA)', since it is in mA and is positive on discharge." in done.out
    assert "temperature_c = 'Temp (K)' - 273.15" in done.out


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_power_an_unsigned_current_and_a_register_are_converted_too():
    log = simulate(ONE_PAIR, drive("UDDS", 900), 0.8)
    volts = {"time": log["time"], "voltage (10mV)": 100 * log["voltage"]}
    power = socml.read_log(pd.DataFrame(volts | {"power (kW)": log["current"] * log["voltage"] / 1000}))
    assert input_conversions(power) == [
        "current_a = 1000 * 'power (kW)' / voltage_v, since it is a power in kW.",
        "voltage_v = 0.01 * 'voltage (10mV)', since it is in 10 mV.",
    ]
    mode = (log["current"] > 0).map({True: "charge", False: "discharge"})
    unsigned = socml.read_log(pd.DataFrame(volts | {"current": log["current"].abs(), "mode": mode}))
    assert "made negative on discharge" in input_conversions(unsigned)[0]


def test_the_check_fails_if_the_c_is_wrong(command, monkeypatch):
    wrong = fitted("ekf").scaled(parallel=1.2)
    monkeypatch.setattr(
        "socml.export.export_c", lambda model, *where: socml.export._export.export_c(wrong, *where)
    )
    done = command("cell.socml --check drive.csv")
    assert done.code == 1 and "largest difference" in done.out and "should differ by under" in done.err


@pytest.mark.parametrize(
    ("line", "compiler", "message"),
    [
        ("cell.socml --name 9v", "", "no C identifier"),
        ("absent.socml", "", "absent.socml"),
        ("cell.socml -o drive.csv", "", "drive.csv is a file"),
        ("cell.socml --check absent.csv", "", "absent.csv"),
        ("cell.socml --check drive.csv --current-sign discharge_positive", "", "sign contradicts"),
        ("cell.socml --units voltage=mV", "", "--check"),
        ("cell.socml --check drive.csv", "no-such-cc", "Correct CC"),
    ],
)
def test_the_command_stops_before_it_writes(command, monkeypatch, line, compiler, message):
    monkeypatch.setenv("CC", compiler)
    done = command(line)
    assert done.code == 1 and done.err.count("Error: ") == 1 and message in done.err
    assert not Path("firmware").exists()
