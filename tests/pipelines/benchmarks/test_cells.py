import json

import numpy as np
import pandas as pd
import pytest

from pipelines._simulated import ONE_PAIR, drive, simulate, training_log
from pipelines.benchmarks import cells


@pytest.fixture(scope="module")
def unseen():
    return simulate(ONE_PAIR, drive("UDDS", 3000), 0.95, noise_v=0.001)


def test_the_conditions_are_as_the_docs_say(unseen):
    names, (_, second_third, last_third, high, low) = zip(*cells.versions(unseen, 2.0), strict=True)
    assert names == ("Clean", "Late start", "Late start", "Cheap BMS", "Cheap BMS")
    assert [len(second_third), len(last_third)] == pytest.approx([2000, 1000], abs=250)
    true_a = unseen["current"].to_numpy().reshape(-1, 5).mean(axis=1)
    np.testing.assert_allclose(high["current"], 1.01 * true_a - 0.01, atol=1e-12)
    assert (low["voltage"] - high["voltage"]).mean() == pytest.approx(0.006, abs=2e-4)


def test_a_folder_of_cells_is_scored_by_every_route(unseen, tmp_path, capsys):
    train = training_log(ONE_PAIR, noise_v=0.001)
    log = pd.concat([train.assign(test=train.pop("run").map({0: "a", 1: "b"})), unseen.assign(test="c")])
    log.reset_index(drop=True).drop(columns="temperature").to_parquet(tmp_path / "one.parquet")
    nameplate = {"chemistry": "nmc", "capacity_ah": 2.0, "series": 1, "maker": "nobody"}
    listing = {"one": {"nameplate": nameplate, "fit": ["a", "b"], "score": ["c"]}}
    (tmp_path / "cells.json").write_text(json.dumps(listing))
    cells.print_tables(scores := cells.score_cells(tmp_path))
    rmse = scores["RMSE"].xs(("Clean", "one"), level=["condition", "cell"])
    assert len(scores) == 9 and rmse["labelled"] < min(0.5, rmse["datasheet"])
    assert (
        f"| Fitted with labels | {rmse['labelled']:.2f} ({rmse['labelled']:.2f}) |" in capsys.readouterr().out
    )
