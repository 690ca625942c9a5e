import os
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import joblib
import pandas as pd
import pytest
from mlflow import MlflowClient

import socml
from socml.cli._summary import print_cells, print_comparison
from socml.experiment._catalogue import list_candidates
from socml.experiment._compare import run_comparison
from socml.experiment._plan import make_plan

AWKWARD = '=1+1 <b id="mine">[/red] :smile: $\\nope{$ 25°C 50% ../電池 \x1b[2J \udcff'
SMALL = {"small": socml.RandomForestSOC(2)}


class Page(HTMLParser):
    text, attributes = "", ()

    def handle_starttag(self, tag, attributes):
        self.attributes += tuple(attributes)

    def handle_data(self, data):
        self.text += data


def test_a_users_text_stays_text(store, make_cells, capsys):
    cells = make_cells("DST_25C", "US06_25C")
    cells.cycle[cells.cycle == "DST"] = AWKWARD
    cells.update(name=AWKWARD + "x" * 300, notes=[AWKWARD])
    shown = AWKWARD.replace("\x1b", "\ufffd").replace("\udcff", "\ufffd")
    plan = make_plan(cells)
    done = run_comparison(list_candidates(SMALL, None), plan, Path("results"), None, verbose=True)
    assert not done.failures

    print_cells(plan.cells)
    print_comparison(done)
    printed = capsys.readouterr().out
    assert shown in printed and "\x1b" not in printed
    page = Page()
    page.feed(done.report_path.read_text("utf-8"))
    assert f"{shown} at 25 °C" in page.text and ("id", "mine") not in page.attributes
    assert pd.read_csv("results/scores.csv").drive_cycle[0] == f"'{shown}"
    runs = store.client.search_runs([store.experiment_id])
    assert shown in {run.data.tags.get("drive_cycle") for run in runs}


@pytest.mark.parametrize(
    ("owner", "step"),
    [
        (joblib, "dump"),
        (MlflowClient, "create_run"),
        (MlflowClient, "log_artifact"),
        (pd.DataFrame, "to_csv"),
    ],
)
def test_an_interruption_leaves_outputs_whole_and_no_run_running(owner, step, store, make_cells, monkeypatch):
    Path("results").mkdir()
    for name in "small.joblib", "scores.csv":
        Path("results", name).write_text("earlier")
    real = getattr(owner, step)

    def interrupted(*arguments, **options):
        real(*arguments, **options)
        raise KeyboardInterrupt

    monkeypatch.setattr(owner, step, interrupted)
    with pytest.raises(KeyboardInterrupt):
        socml.compare(make_cells("DST_25C", "US06_25C"), SMALL, verbose=False)

    statuses = {run.info.status for run in store.client.search_runs([store.experiment_id])}
    assert statuses == {"dump": set(), "to_csv": {"FINISHED"}}.get(step, {"KILLED"})
    assert Path("results/scores.csv").read_text() == "earlier"
    assert not list(Path("results").glob(".*"))
    if step == "dump":
        assert Path("results/small.joblib").read_text() == "earlier"
    else:
        assert joblib.load("results/small.joblib").n_estimators == 2


def test_a_store_that_fails_midway_does_not_lose_the_results(store, make_cells, monkeypatch):
    def refuse(*arguments, **options):
        raise OSError("disk full")

    monkeypatch.setattr(MlflowClient, "log_batch", refuse)
    result = socml.compare(make_cells("DST_25C", "US06_25C"), SMALL, verbose=False)
    assert "disk full" in result.failures["small"]
    assert list(result.models) == ["small"] and result.report.exists()


def test_two_comparisons_can_start_at_once_on_a_new_store(make_cells, tmp_path):
    joblib.dump((make_cells("DST_25C", "US06_25C"), SMALL), tmp_path / "job")
    script = (
        "import joblib, mlflow, socml, sys; job, compare = joblib.load('job'), socml.compare;"
        "print(flush=True); input(); sys.exit(len(compare(*job, verbose=False).failures))"
    )
    environment = {name: value for name, value in os.environ.items() if name != "MLFLOW_TRACKING_URI"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "cwd": tmp_path, "env": environment}
    with (
        subprocess.Popen([sys.executable, "-c", script], **pipes) as one,
        subprocess.Popen([sys.executable, "-c", script], **pipes) as other,
    ):
        for process in one, other:
            process.stdout.readline()
        for process in one, other:
            os.write(process.stdin.fileno(), b"\n")
        assert (one.wait(), other.wait()) == (0, 0)
    client = MlflowClient(f"sqlite:///{tmp_path}/mlruns/mlflow.db")
    runs = client.search_runs([client.get_experiment_by_name("socml").experiment_id])
    assert [run.info.status for run in runs] == ["FINISHED"] * 6


def test_models_that_were_done_before_an_interruption_are_logged_without_a_ranking(store, make_cells):
    class Interrupted(socml.CoulombCounter):
        def fit(self, X, y):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        socml.compare(make_cells("DST_25C", "US06_25C"), SMALL | {"late": Interrupted()}, verbose=False)
    runs = store.client.search_runs([store.experiment_id])
    assert [run.info.status for run in runs] == ["FINISHED"] * 3
    assert not any("rank" in run.data.metrics or "recommended" in run.data.tags for run in runs)


@pytest.mark.parametrize("has_index", [True, False], ids=["this release", "the first release"])
def test_a_second_comparison_sets_the_first_ones_models_aside_and_loses_nobodys_file(
    has_index, store, make_cells
):
    cells, out = make_cells("DST_25C", "US06_25C"), Path("results")
    socml.compare(cells, dict.fromkeys(["old", "kept", "both"], SMALL["small"]), faults=False, verbose=False)
    if not has_index:
        for path in [out / "socml-files.json", *out.glob("*.socml")]:
            path.unlink()
    for name in "kept.joblib", "new.joblib", "notes.txt":
        (out / name).write_text("the user's")
    before = {path.name: path.read_bytes() for path in out.glob("*.joblib")}
    socml.compare(
        cells, dict.fromkeys(["new", "both"], socml.RandomForestSOC(3)), faults=False, verbose=False
    )

    assert {path.name for path in out.glob("*.socml")} == {"new.socml", "both.socml"}
    assert {path.stem for path in out.glob("*.joblib")} == {"new", "both", "kept"}
    assert (out / "kept.joblib").read_text() == (out / "notes.txt").read_text() == "the user's"
    aside = {path.name: path.read_bytes() for path in out.glob("earlier/*/*") if path.suffix != ".socml"}
    assert aside == {name: before[name] for name in ("old.joblib", "new.joblib")}
