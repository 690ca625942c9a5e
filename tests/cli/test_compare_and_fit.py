import re
import subprocess
import sys
from pathlib import Path

import joblib
import pandas as pd
import pytest

import socml
from socml.experiment._catalogue import CATALOGUE


@pytest.fixture
def logs(make_cells, tmp_path):
    """Two drive cycles from 98%, in mA and under a name that the reader cannot guess."""
    (tmp_path / "logs").mkdir()
    for name, rows in make_cells("DST_25C", "UDDS_25C").data.groupby("run"):
        rows.drop(columns=["run", "current"]).assign(shunt=-1000 * rows.current).to_csv(
            tmp_path / "logs" / f"{name}.csv", index=False
        )
    reading = "--columns current=shunt --units current=mA --current-sign discharge_positive"
    return f"--capacity 7.5 --initial-soc 0.98 --jobs 1 {reading}"


def test_compare_prints_its_scores_and_then_commands_that_work(run, store, logs):
    done = run(f"compare logs {logs} --models ekf,coulomb --faults --out found")
    assert done.code == 0
    scores = pd.read_csv("found/scores.csv")
    assert len(scores) == 4 and scores.rmse.max() < 2
    for row in scores.itertuples():
        errors = " +".join(f"{value:.2f}" for value in (row.rmse, row.mae, row.mape, row.max_error))
        assert re.search(f"{row.model} +{row.drive_cycle} +25 +{errors}", done.out)
    best = scores.groupby("model").rmse_all_conditions.mean().idxmin()
    assert f"Use {best}." in done.out and "Labels count charge" in done.out
    assert "simulated" not in done.out
    pd.DataFrame({"time": [0, 1], "current": 0.0, "voltage": 3.8}).to_csv("drive.csv", index=False)
    assert run(done.out.splitlines()[-1].split(maxsplit=1)[1]).code == 0
    assert Path("soc.png").exists()


def test_fit_saves_the_recommended_estimator_and_reports_a_held_out_error(run, logs):
    done = run(f"fit logs {logs} -o cell.joblib")
    assert done.code == 0
    assert isinstance(joblib.load("cell.joblib"), socml.SOCEstimator)
    assert 0 < float(re.search(r"Held-out RMSE (\S+) points", done.out)[1]) < 2


def test_the_suffix_picks_the_kind_of_file_and_a_pickle_cannot_pass_for_the_safe_one(run, logs):
    pd.DataFrame({"time": [0, 1], "current": 0.0, "voltage": 3.8}).to_csv("drive.csv", index=False)
    for name in "cell.socml", "cell.joblib":
        assert run(f"fit logs {logs} --model coulomb -o {name}").code == 0
    assert socml.load("cell.socml").capacity_ah_ == joblib.load("cell.joblib").capacity_ah_
    Path("cell.socml").rename("renamed")
    safe, pickled = run("predict renamed drive.csv"), run("predict cell.joblib drive.csv")
    assert safe.code == 0 and safe.out == pickled.out
    Path("cell.joblib").rename("cell.socml")
    refused = run("predict cell.socml drive.csv")
    assert refused.code == 1 and "is not a .socml file" in refused.err


def test_no_faults_scores_clean_runs_only(run, store, logs):
    done = run(f"compare logs {logs} --models coulomb,ekf --no-faults")
    assert done.code == 0 and "Use ekf." in done.out and "coulomb is passed over" in done.out
    assert "rmse_late_start" not in pd.read_csv("results/scores.csv")


def test_fit_logs_to_mlflow_when_asked_with_or_without_an_error(run, store, logs):
    pd.read_csv("logs/DST_25C.csv")[:150].to_csv("short.csv", index=False)
    lines = [f"fit {data} {logs} --model coulomb" for data in ("logs", "logs --mlflow", "short.csv --mlflow")]
    _, tested, untested = map(run, lines)
    short, whole = store.client.search_runs([store.experiment_id])
    assert f"RMSE {whole.data.metrics['rmse']:.2f}" in tested.out and not short.data.metrics
    assert short.info.run_name == "coulomb fitted on short.csv"
    assert f"models:/{short.outputs.model_outputs[0].model_id}" in untested.out


def test_fit_on_one_run_says_how_it_was_split(run, logs):
    done = run(f"fit logs/DST_25C.csv {logs} --model ekf")
    assert done.code == 0 and "only one run" in done.out and "Held-out RMSE" in done.out


def test_fit_on_too_little_to_split_saves_the_model_and_says_it_is_untested(run, logs):
    pd.read_csv("logs/DST_25C.csv")[:150].to_csv("short.csv", index=False)
    done = run(f"fit short.csv {logs} --model coulomb")
    assert done.code == 0 and "untested" in done.err
    assert joblib.load("model.joblib").capacity_ah_ == pytest.approx(7.5, rel=0.01)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("compare nowhere --capacity 2", "nowhere"),
        ("compare --models [red]", "no model '[red]'"),
        ("compare --budget 5", "--search"),
        ("compare --capacity 2", "labelled already"),
        ("compare --out logs/DST_25C.csv", "is not a folder"),
        ("compare logs --columns shunt", "NAME=VALUE"),
        (
            "fit logs --columns current=shunt --units current=mA --current-sign discharge_positive",
            "--capacity",
        ),
        ("fit logs --model all", "one model"),
        ("fit logs -o logs", "is a folder"),
        ("fit logs/DST_25C.csv -o logs/DST_25C.csv", "one of the inputs"),
        ("fit logs -o logs/DST_25C.csv", "one of the inputs"),
        ("fit logs/UDDS_25C.csv --manifest logs/DST_25C.csv -o logs/DST_25C.csv", "one of the inputs"),
        ("fit logs", "with --columns current=..."),
        ("fit logs --columns current=shunt", "--units current=mA or --units current=A"),
        ("inspect logs/DST_25C.csv --plot log.doc", ".png"),
        ("ui", "Run socml compare here first"),
    ],
)
def test_a_mistake_gets_one_message_and_writes_nothing(line, message, run, logs):
    done = run(line)
    assert done.code == 1 and done.err.startswith("Error: ") and message in done.err
    assert [path.name for path in Path().iterdir()] == ["logs"]


@pytest.mark.parametrize("command", ["compare", "fit"])
def test_help_names_every_model(command, run):
    assert set(CATALOGUE) <= set(re.findall(r"\w+", run(f"{command} --help").out))


def test_help_loads_no_heavy_library():
    script = "import atexit, sys, socml.cli; atexit.register(lambda: print(*sys.modules)); socml.cli.main()"
    printed = subprocess.check_output([sys.executable, "-c", script, "--help"], text=True).split()
    assert {"compare", "ui", "inspect", "fit", "predict", "typer"} <= set(printed)
    assert not {"numpy", "pandas", "sklearn", "numba", "mlflow", "matplotlib"} & set(printed)
