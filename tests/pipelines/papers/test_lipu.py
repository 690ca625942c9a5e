import numpy as np
import pytest
from sklearn.ensemble import RandomForestRegressor

import socml
from pipelines.papers import lipu
from pipelines.papers._lipu_method import (
    QUICK,
    choose_rows,
    out_of_bag_importance,
    prepare,
    replace_outliers,
    study,
)
from socml.experiment._store import open_store


def test_quick_run_prints_draws_and_logs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    results = lipu.main(["--quick", "--out", "out"])
    printed = capsys.readouterr().out
    assert all(text in printed for text in ("Table I:", "Table II:", "simulated", "81.83", "unseen RMSE"))
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["figure4.png", "figure5.png"]
    store = open_store()
    logged = {
        float(run.data.tags["temperature"]): run for run in store.client.search_runs([store.experiment_id])
    }
    assert sorted(logged) == list(results) == [0, 25, 45]
    for ambient, result in results.items():
        forest = result.errors.loc["RF-GSA"]
        assert logged[ambient].data.metrics["RF-GSA RMSE"] == forest["RMSE"] < forest["unseen RMSE"]


def test_an_unknown_cycle_is_named():
    with pytest.raises(SystemExit, match=r"no cycle 'WLTP'.*UDDS"):
        lipu.main(["--cycle", "WLTP"])


def test_the_labels_of_test_rows_change_no_estimate():
    run, others = choose_rows(socml.datasets.load_sample(), None)[25]
    run, others = run[::10], others[:0]
    tested = run["time"].isin(prepare(run, others, 5, 0).test_time_s)
    honest = study(run, others, QUICK, 5, 0)
    spoiled = study(run.assign(soc=run["soc"].mask(tested, 0.5)), others, QUICK, 5, 0)
    assert tested.mean() == pytest.approx(0.3, abs=0.01)
    np.testing.assert_equal(honest.estimates, spoiled.estimates)
    assert (spoiled.errors["RMSE"] > honest.errors["RMSE"]).all()


def test_only_a_planted_outlier_is_replaced():
    rows = np.linspace([0, 0], [1, 1], 500)
    rows[100] = 0.2, 0.9
    cleaned, n_outliers = replace_outliers(rows)
    assert n_outliers == 1 and np.flatnonzero((cleaned != rows).any(axis=1)).tolist() == [100]
    assert cleaned[100] == pytest.approx([0.55, 0.55], abs=0.01)


def test_importance_goes_to_the_input_that_matters():
    X = np.random.default_rng(0).random((500, 3))
    forest = RandomForestRegressor(10, random_state=0).fit(X, X[:, 1])
    # Two independent uniform draws differ by 100 / sqrt(6) = 41 points RMS.
    assert out_of_bag_importance(forest, X, X[:, 1]) == pytest.approx([0, 41, 0], abs=3)


def test_a_forest_reaches_the_papers_error_on_its_data_and_split(measured):
    cells = socml.datasets.load_logs(sorted((measured / "calce-inr18650-20r").glob("*FUDS*")))
    assert sorted(set(cells.ambient)) == [0, 25, 45]
    for ambient, (run, others) in choose_rows(cells, None).items():
        data = prepare(run, others, 300, 0)
        forest = RandomForestRegressor(60, max_features=2, random_state=0).fit(*data.train)
        error = socml.metrics.rmse(data.test[1], forest.predict(data.test[0]))
        assert round(error, 2) <= lipu.PAPER_TABLE_2.loc[("RF-GSA", ambient), "RMSE"]
