import re
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict

import socml
from socml._utils.cluster import on_cluster
from socml._utils.diagnostic import diagnostic_of, warning
from socml.cli._summary import print_comparison
from socml.exceptions import FitWarning
from socml.experiment._catalogue import CATALOGUE, build_models, list_candidates
from socml.experiment._compare import run_comparison
from socml.experiment._comparison import one_of_each
from socml.experiment._evaluate import evaluate
from socml.experiment._faults import FAULTS
from socml.experiment._plan import make_plan
from socml.experiment._tuning import tune


class Broken(RegressorMixin, BaseEstimator):
    def fit(self, X, y):
        raise ZeroDivisionError("no good")


def runs_of(store):
    return store.client.search_runs([store.experiment_id])


def test_scores_runs_and_files_agree_with_cross_validation_by_hand(store, make_cells):
    cells = make_cells("DST_25C", "DST_45C", "US06_25C", "US06_45C")
    model = socml.RandomForestSOC(3)
    result = socml.compare(cells, {"broken": Broken(), "small": model}, verbose=False)

    held_out = cross_val_predict(model, cells.data, cells.target, groups=cells.cycle, cv=LeaveOneGroupOut())
    squares = pd.Series((100 * (held_out - cells.target)) ** 2)
    expected = squares.groupby([cells.ambient, cells.cycle]).mean() ** 0.5
    assert result.scores.set_index(["temperature", "drive_cycle"]).rmse.to_dict() == pytest.approx(
        dict(expected)
    )
    assert result.ranking.rmse["small"] == pytest.approx(expected.mean())
    assert result.ranking.max_error["small"] == pytest.approx(squares.max() ** 0.5)
    assert pd.read_csv("results/scores.csv").rmse.tolist() == pytest.approx(expected.tolist(), rel=1e-5)

    on_everything = model.fit(cells.data, cells.target).predict(cells.data)
    np.testing.assert_array_equal(joblib.load("results/small.joblib").predict(cells.data), on_everything)
    np.testing.assert_array_equal(socml.load("results/small.socml").predict(cells.data), on_everything)

    runs = runs_of(store)
    parents = {run.data.tags["model"]: run for run in runs if "mlflow.parentRunId" not in run.data.tags}
    assert (parents["small"].info.status, parents["broken"].info.status) == ("FINISHED", "FAILED")
    assert result.failures == {"broken": "ZeroDivisionError: no good"}
    children = [
        run for run in runs if run.data.tags.get("mlflow.parentRunId") == parents["small"].info.run_id
    ]
    assert len(children) == 4
    for child in children:
        tags = child.data.tags
        assert child.data.metrics["rmse"] == pytest.approx(
            expected[float(tags["temperature"]), tags["drive_cycle"]]
        )
        assert child.data.metrics.keys() >= {"mae", "mape", "max_error", "fit_s", "predict_us_per_row"}
        assert child.data.params["n_estimators"] == "3"
        assert tags["data_fingerprint"] == parents["small"].data.tags["data_fingerprint"]
        assert "simulated" in child.info.run_name
        assert [file.path for file in store.client.list_artifacts(child.info.run_id)] == ["estimate.png"]

    report = result.report.read_text("utf-8")
    assert "no good" in report and "simulated" in report and f"{expected.mean():.2f}" in report
    assert "://" not in report and "<script" not in report


def test_faults_do_to_a_counter_what_arithmetic_says(make_cells):
    cells = make_cells("DST_25C", "US06_25C")
    (counter,) = list_candidates({"counter": socml.CoulombCounter(7.5, initial_soc=0.98)}, None)
    dst = evaluate(counter, make_plan(cells, faults=True), lambda: None).cases[0].metrics
    soc, time = cells.target[cells.cycle == "DST"], cells.data.time[cells.cycle == "DST"].to_numpy()

    def rms(error):
        return 100 * np.sqrt(np.mean(error**2))

    assert dst["rmse"] < 0.1
    assert dst["rmse_voltage_offset"] == dst["rmse"]
    assert dst["rmse_current_offset"] == pytest.approx(rms(time / 3600 / 50), rel=0.05)
    assert dst["rmse_capacity_loss"] == pytest.approx(rms(0.1 * (0.98 - soc)), rel=0.05)
    assert dst["rmse_current_gain"] == pytest.approx(rms(0.03 * (0.98 - soc)), rel=0.05)
    missed = 0.98 - soc[[int(0.3 * len(soc)), int(0.6 * len(soc))]]
    assert dst["rmse_late_start"] == pytest.approx(100 * missed.mean(), rel=0.02)
    assert dst["rmse"] != dst["rmse_noise"] < 0.2


def test_a_search_is_logged_and_its_best_is_saved(store, make_cells):
    cells = make_cells("DST_25C", "US06_25C")
    models = {"net": socml.ExtendedKalmanSOC()}
    result = socml.compare(cells, models, search="gsa", budget=4, verbose=False)
    assert set(result.ranking.index) == {"net", "net-gsa"}
    (parent,) = [run for run in runs_of(store) if "search_budget" in run.data.params]
    candidates = pd.read_csv(store.client.download_artifacts(parent.info.run_id, "candidates.csv", "."))
    best = candidates.loc[candidates.validation_rmse.idxmin()]
    assert float(parent.data.params["best_process_noise"]) == pytest.approx(best.process_noise)
    assert joblib.load("results/net-gsa.joblib").process_noise == pytest.approx(best.process_noise)
    curve = store.client.get_metric_history(parent.info.run_id, "search_best_rmse")
    assert (curve[-1].step, curve[-1].value) == (4, pytest.approx(best.validation_rmse))
    assert "Convergence" in result.report.read_text("utf-8")


def test_held_out_labels_do_not_change_a_tuned_models_estimates(make_cells):
    tuned = list_candidates("ekf", "optuna")[1]
    honest, spoiled = make_cells(), make_cells()
    spoiled.target[spoiled.cycle == "DST"] += 0.05
    one, other = (evaluate(tuned, make_plan(c, budget=3), lambda: None) for c in (honest, spoiled))
    np.testing.assert_array_equal(one.cases[0].traces[0].soc, other.cases[0].traces[0].soc)
    assert not np.allclose(one.cases[1].traces[0].soc, other.cases[1].traces[0].soc)


@pytest.mark.parametrize("faults", [False, True])
def test_a_search_minimises_what_the_ranking_goes_by(faults, make_cells):
    plan = make_plan(make_cells("DST_25C", "US06_25C"), faults, budget=2)
    plain, tuned = list_candidates("ekf", "pso")
    tuning = tune(tuned, plan.cells.runs, plan)
    plain.estimator.set_params(**tuning.best_params)
    us06 = evaluate(plain, plan, lambda: None).cases[1].metrics
    assert tuning.convergence.iloc[-1] == pytest.approx(us06["rmse_all_conditions" if faults else "rmse"])


def test_a_search_in_which_all_fail_gives_the_cause_without_a_traceback(make_cells):
    plan = make_plan(make_cells(), budget=2)
    _, tuned = list_candidates({"ekf": socml.ExtendedKalmanSOC(initial_soc=80)}, "ga")
    with pytest.raises(
        ValueError, match=r"^The search could fit no candidate. ValueError: initial_soc is 80"
    ):
        tune(tuned, plan.cells.runs, plan)


def test_the_terminal_the_report_and_mlflow_give_one_ranking_and_one_reason(store, make_cells, capsys):
    plan = make_plan(make_cells(), faults=True)
    done = run_comparison(list_candidates("ekf,auto,coulomb", None), plan, Path("results"), None, False)
    order, reason = list(done.ranking().index), done.reason()
    assert (order[0], order[-1]) == ("auto", "coulomb") and reason.count(". ") == 0

    print_comparison(done)
    printed = capsys.readouterr().out
    assert re.findall(r"^ *\d=? +(\w+) +\d", printed.partition("Ranking")[2], re.MULTILINE) == order
    assert f"Use auto. {reason}" in printed
    report = done.report_path.read_text("utf-8").replace("\u00a0", " ")
    assert re.findall(r'class="place">\d=?</span><b>(\w+)', report) == order and reason in report
    parents = [run.data for run in runs_of(store) if "mlflow.parentRunId" not in run.data.tags]
    assert [parent.tags["model"] for parent in parents] == order
    assert [parent.metrics["rank"] for parent in parents] == done.ranking()["rank"].tolist()
    assert [parent.tags["recommended"] for parent in parents] == ["true", "false", "false"]
    assert parents[0].tags["reason"] == reason


def test_a_dropout_loses_rows_and_leaves_the_clock_running():
    run = pd.DataFrame({"time": np.arange(100.0)})
    (seen,) = FAULTS["dropout"].versions(run, 1.0)
    assert seen.index.tolist() == seen.time.tolist() == [*range(40), *range(50, 100)]


def test_faults_on_a_pack_are_those_on_its_cells(make_cells):
    cell = make_cells("DST_25C").data.assign(voltage=lambda rows: rows.voltage - rows.voltage.median() + 3.7)
    pack = cell.assign(voltage=96 * cell.voltage, current=3 * cell.current)
    for fault in FAULTS.values():
        for one, many in zip(fault.versions(cell, 7.5), fault.versions(pack, 22.5), strict=True):
            pd.testing.assert_frame_equal(
                one, many.assign(voltage=many.voltage / 96, current=many.current / 3)
            )


def test_without_a_capacity_the_labels_size_the_faults(make_cells):
    cells = make_cells()
    del cells["capacity_ah"]
    assert make_plan(cells, faults=True).cells.capacity_ah == pytest.approx(7.5, rel=0.01)
    cells.target[:] = 0.5
    with pytest.warns(UserWarning, match="only clean runs"):
        assert not make_plan(cells, faults=True).faults


def test_warnings_that_differ_only_in_numbers_are_merged():
    low = [warning(FitWarning, "low", "Below {volts} V.", volts=volts) for volts in (-3.5, 2)]
    hot, cold = (diagnostic_of(UserWarning(text)) for text in ("Too hot.", "Too cold."))
    merged = one_of_each([low[0], hot, low[1], hot, cold])
    assert list(map(str, merged)) == ["Below -3.5 V. (And 1 more like it.)", "Too hot.", "Too cold."]


def test_a_dask_cluster_does_the_fits_and_gives_the_same_scores(store, make_cells):
    cells, models = make_cells("DST_25C", "US06_25C"), {"small": socml.RandomForestSOC(2)}
    private = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    # Two threads, because joblib keeps the work to itself when a cluster has only one.
    with LocalCluster(n_workers=1, threads_per_worker=2, **private) as cluster:
        remote = socml.compare(cells, models, scheduler=cluster.scheduler_address, verbose=False)
        with cluster.get_client() as client:
            (n_fits,) = client.run(lambda dask_worker: dask_worker.state.executed_count).values()
    assert n_fits >= 3
    local = evaluate(*list_candidates(models, None), make_plan(cells), lambda: None)
    assert remote.scores.rmse.tolist() == [case.metrics["rmse"] for case in local.cases]


def test_a_malformed_scheduler_address_is_named():
    with (
        pytest.raises(ValueError, match="No Dask scheduler answers at nonsense://"),
        on_cluster("nonsense://"),
    ):
        pass


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"models": "forrest"}, "no model 'forrest'. Choose from auto"),
        ({"models": []}, "No model"),
        ({"models": {"../up": Broken()}}, "file name"),
        ({"models": {"a": Broken(), "A": Broken()}}, "one file"),
        ({"search": "anneal"}, "no searcher 'anneal'"),
        ({"models": "coulomb", "search": "gsa"}, "settings to search"),
        ({"capacity_ah": 2}, "labelled already"),
        ({"data": pd.DataFrame({"time": [0]})}, "Bunch"),
        ({"budget": 1}, "budget"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match=message):
        socml.compare(**arguments)
    assert not list(Path().iterdir())


def test_when_every_model_fails_the_error_says_why(store, make_cells):
    with pytest.raises(ValueError, match="broken: ZeroDivisionError: no good"):
        socml.compare(make_cells(), {"broken": Broken()}, verbose=False)


def test_the_catalogue_has_every_cell_estimator_and_only_their_settings():
    models = build_models("all")
    estimators = {name for name in socml.__all__ if hasattr(getattr(socml, name), "stream")}
    assert {type(model).__name__ for model in models.values()} == estimators - {"PackSOC", "RegressorSOC"}
    for name, model in models.items():
        assert CATALOGUE[name].space.keys() <= model.get_params().keys()
