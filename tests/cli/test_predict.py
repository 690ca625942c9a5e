import io
import os
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest

import socml


@pytest.fixture(scope="module")
def fitted(make_cells):
    cells = make_cells()
    return socml.ExtendedKalmanSOC().fit(cells.data, cells.target)


@pytest.fixture
def model(fitted, tmp_path):
    joblib.dump(fitted, tmp_path / "cell.joblib")
    return fitted


@pytest.fixture
def drive(make_cells, tmp_path):
    rows = make_cells("NEDC_25C").data.drop(columns="run")[:200]
    rows.to_csv(tmp_path / "drive.csv", index=False)
    return rows


def assert_written(found, expected):
    np.testing.assert_allclose(found, expected, atol=1e-6)


def table(text):
    return pd.read_csv(io.StringIO(text))


@pytest.mark.parametrize("ending", ["", "-o soc.csv", "-o new/soc.parquet", "-"])
def test_every_way_out_gives_the_models_estimates(ending, run, model, drive):
    source = "" if ending == "-" else "drive.csv"
    done = run(f"predict cell.joblib {source} {ending}", Path("drive.csv").read_bytes())
    assert done.code == 0
    read = pd.read_parquet if "parquet" in ending else pd.read_csv
    written = read(ending[3:] or io.StringIO(done.out))
    assert list(written)[:3] == ["time", "soc", "soc_std"]
    pd.testing.assert_frame_equal(written, drive[["time"]].join(model.estimate(drive)), atol=1e-6)


def test_several_files_are_estimated_apart_and_their_names_stay_text(run, model, drive):
    drive[100:].to_csv("=$\\x{$.csv", index=False)
    done = run("predict cell.joblib drive.csv =$\\x{$.csv --plot soc.svg")
    assert done.code == 0 and Path("soc.svg").read_text().startswith("<?xml")
    written = table(done.out).groupby("file").soc
    assert_written(written.get_group("drive.csv"), model.predict(drive))
    assert_written(written.get_group("'=$\\x{$.csv"), model.predict(drive[100:]))


@pytest.mark.parametrize("source", ["pack.csv --plot pack.png", "-"])
def test_a_pack_log_gets_a_column_for_each_cell(source, run, model, drive):
    pack = drive.assign(voltage_1=drive.voltage, voltage_2=drive.voltage - 0.05).drop(columns="voltage")
    pack.to_csv("pack.csv", index=False)
    written = table(run(f"predict cell.joblib {source}", Path("pack.csv").read_bytes()).out)
    assert_written(written.soc_2, model.predict(drive.assign(voltage=pack.voltage_2)))
    assert set(written.weakest_cell) == {2}


def test_a_model_of_the_whole_pack_reads_the_whole_voltage(run, make_cells, drive):
    cells = make_cells()
    whole = socml.ExtendedKalmanSOC().fit(cells.data.eval("voltage = 2 * voltage"), cells.target)
    joblib.dump(whole, "whole.joblib")
    pack = drive.assign(voltage_1=drive.voltage, voltage_2=drive.voltage, voltage=2 * drive.voltage)
    pack.to_csv("pack.csv", index=False)
    assert_written(table(run("predict whole.joblib pack.csv").out).soc, whole.predict(pack))


def test_a_live_line_is_answered_before_the_next_is_read(run, model, capsys):
    answers = []

    def feed():
        yield b"time,current,voltage\n"
        for second in range(3):
            yield f"{second},0,3.8\n".encode()
            answers.append(capsys.readouterr().out.splitlines()[-1].split(",")[0])

    assert run("predict cell.joblib -", feed()).code == 0
    assert answers == ["0.0", "1.0", "2.0"]


def test_a_live_feed_has_units_dates_and_runs_and_outlives_bad_lines(run, model):
    lines = [
        "\ufeffTimestamp;I (mA);U (mV);run",
        "1970-01-01T00:00:00;0;3900;a",
        "1970-01-01T00:00:10;7500,5;3850;a",
        "1970-01-01T00:00:11;oops;3850;a",
        "1970-01-01T00:00:12;75",
        "1970-01-01T00:00:05;0;3850;a",
        "",
        "1970-01-01T00:00:20;7500;;a",
        "1970-01-01T00:00:00;0;3700;=b",
    ]
    done = run(
        "predict cell.joblib - --current-sign discharge_positive --temperature 26",
        "\r\n".join(lines).encode(),
    )
    samples = {"time": [0, 10, 20, 0], "current": [0, -7.5005, -7.5, 0], "voltage": [3.9, 3.85, np.nan, 3.7]}
    written = table(done.out)
    assert len(written) == 7 and written.run.iloc[-1] == "'=b"
    expected = model.predict(pd.DataFrame(samples).assign(temperature=26, run=list("aaab")))
    assert_written(written.soc.dropna(), expected)
    assert done.code == 1
    for reason in "Line 4 is skipped. 'I (mA)' is 'oops'", "Line 5 is skipped. It has 2", "Time falls":
        assert reason in done.err


def test_a_live_feed_is_read_as_its_file_is(run, model, drive):
    log = drive.assign(time=1.7e12 + 1000 * drive.time, temperature=0.0)
    log.rename(columns={"time": "timestamp", "temperature": "ambient"}).to_csv("bms.csv", index=False)
    live = run("predict cell.joblib -", Path("bms.csv").read_bytes())
    filed = run("predict cell.joblib bms.csv")
    assert_written(table(live.out).soc, table(filed.out).soc)
    assert "temperature" in live.err


@pytest.mark.parametrize(
    ("saved", "message"),
    [
        (socml.CoulombCounter(), "before fit"),
        (socml.PackSOC(socml.CoulombCounter()), "before fit"),
        (socml.CoulombCounter, "not a model"),
    ],
)
def test_a_file_that_holds_no_fitted_model(saved, message, run, drive):
    joblib.dump(saved, "100%.joblib")
    done = run("predict 100%.joblib drive.csv")
    assert done.code == 1 and "100%.joblib holds" in done.err and message in done.err


@pytest.mark.parametrize(
    ("line", "stdin", "message"),
    [
        ("absent.joblib drive.csv", b"", "absent.joblib: No such file"),
        ("drive.csv cell.joblib", b"", "does not load as a model"),
        ("cell.joblib drive.csv absent.csv -o soc.csv", b"", "absent.csv"),
        ("cell.joblib drive.csv -o drive.csv", b"", "one of the inputs"),
        ("cell.joblib drive.csv -o soc.xlsx", b"", ".csv or .parquet"),
        ("cell.joblib drive.csv --plot soc.doc", b"", ".png"),
        ("cell.joblib - -o soc.csv", b"", "standard output"),
        ("cell.joblib -", b"", "empty"),
        ("cell.joblib -", b"0,0,3.8\n", "must be a header"),
        ("cell.joblib -", b"time,current (C),voltage\n", "--units current="),
        ("cell.joblib -", b"time,current,voltage\n0,0,3800\n", "Line 2: The voltage is 3800"),
    ],
)
def test_a_mistake_gets_one_message_and_writes_nothing(line, stdin, message, run, model, drive):
    done = run(f"predict {line}", stdin)
    assert (done.code, done.out) == (1, "")
    assert done.err.startswith("Error: ") and message in done.err
    assert {path.name for path in Path().iterdir()} == {"cell.joblib", "drive.csv"}


def test_compiling_is_announced_once_and_not_when_the_cache_is_warm(make_cells, drive, tmp_path):
    socml.save(socml.CoulombCounter().fit(make_cells().data, make_cells().target), tmp_path / "cell.socml")
    command = [
        sys.executable,
        "-c",
        "import socml.cli; socml.cli.main()",
        "predict",
        "cell.socml",
        "drive.csv",
    ]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    cold, warm = (
        subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True)
        for _ in range(2)
    )
    assert cold.stderr.startswith("Compiling") and cold.stderr.count("Compiling") == 1
    assert "Compiling" not in warm.stderr and warm.stdout == cold.stdout
