from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import socml
from socml.experiment._catalogue import Candidate
from socml.experiment._comparison import Comparison
from socml.experiment._evaluate import Case, Result
from socml.experiment._faults import CONDITIONS
from socml.experiment._plan import make_plan
from socml.experiment._ranking import paired_interval, rank

NOISE = np.array([0.1, -0.1, 0.2, -0.2, 0.05, -0.05])
EASY_TO_HARD = np.array([0.5, 1, 2, 3, 4, 5])


def test_equal_weights_give_students_paired_interval():
    one, other = np.random.default_rng(0).random((2, 7))
    mean, margin = paired_interval(pd.Series(one - other), pd.Series([3.0] * 7))
    assert (mean - margin, mean + margin) == pytest.approx(stats.ttest_rel(one, other).confidence_interval())


def test_unequal_weights_still_cover_the_truth_19_times_in_20():
    weights = pd.Series([1.0] * 3 + [0.2] * 10)
    draws = np.random.default_rng(0).normal(size=(600, len(weights)))
    found = np.array([paired_interval(pd.Series(draw), weights) for draw in draws])
    assert 0.93 < np.mean(np.abs(found[:, 0]) <= found[:, 1]) < 0.99


def ranked(worst, **errors):
    table = rank(pd.DataFrame(errors), pd.Series(np.ones(6)), worst)
    return list(table["rank"].items())


def test_a_small_steady_lead_counts_and_a_larger_noisy_one_is_a_tie():
    worst = {"a": 9, "b": 1}
    assert ranked(worst, a=EASY_TO_HARD, b=EASY_TO_HARD + 0.02 + NOISE / 100) == [("a", 1), ("b", 2)]
    assert ranked(worst, a=EASY_TO_HARD, b=EASY_TO_HARD + 0.05 + NOISE) == [("b", 1), ("a", 1)]
    assert ranked(worst, a=EASY_TO_HARD, b=EASY_TO_HARD) == [("b", 1), ("a", 1)]


def test_an_erratic_model_does_not_pass_a_better_one_by_tying_with_the_best():
    errors = {"a": EASY_TO_HARD, "b": EASY_TO_HARD + 0.1, "erratic": EASY_TO_HARD + 0.3 + 9 * NOISE}
    assert ranked({"a": 3, "b": 2, "erratic": 1}, **errors) == [("a", 1), ("erratic", 2), ("b", 2)]


def comparison(cells, faults, cycles, **models):
    """Each model is its RMSE on each run, and how much more it is after a late start."""
    done = Comparison(make_plan(cells, faults), Path())
    for name, (rmse, late) in models.items():
        runs = pd.DataFrame(dict.fromkeys(CONDITIONS.values(), rmse))
        runs["rmse_late_start"] += late
        runs = runs.assign(rmse_all_conditions=runs.mean(axis=1), max_error=9.0)
        groups = runs.groupby(np.array(cycles))
        cases = [Case(cycle, 25.0, own.mean().to_dict(), {}, [], own) for cycle, own in groups]
        model = socml.CoulombCounter() if name == "coulomb" else socml.ExtendedKalmanSOC()
        done.results[name] = Result(Candidate(name, model), cases, runs.mean().to_dict(), model, None, [])
    return done


@pytest.mark.parametrize(("cycles", "unit"), [(list("abcdef"), "cases"), (["a"] * 6, "runs")])
def test_a_tie_is_called_a_tie_and_goes_to_the_milder_worst_condition(make_cells, cycles, unit):
    models = {"brittle": (EASY_TO_HARD, 4), "steady": (EASY_TO_HARD + 0.55 + NOISE, 0), "poor": ([9] * 6, 0)}
    done = comparison(make_cells(), True, cycles, **models)
    assert [(name, place) for name, (place, _) in done.standings().items()] == [
        ("steady", "1="),
        ("brittle", "1="),
        ("poor", "3"),
    ]
    assert done.reason() == (
        f"It ties with brittle over all conditions on 6 simulated held-out {unit} (mean RMSE 3.13 points "
        "against 3.08), and its worst condition is the mildest: 3.13 (clean) against 6.58 for brittle (late "
        "start)."
    )


def test_one_held_out_run_proves_no_lead(make_cells):
    done = comparison(make_cells(), True, ["a"], good=([1.0], 0), poor=([3.0], 0))
    assert done.standings() == {"good": ("1=", ""), "poor": ("1=", "+2.00")}


@pytest.mark.parametrize(("faults", "order"), [(False, ["ekf", "coulomb"]), (True, ["coulomb", "ekf"])])
def test_a_counter_comes_first_only_if_it_wins_under_faults(make_cells, faults, order):
    done = comparison(make_cells(), faults, list("ab"), coulomb=([1, 1], 0), ekf=([2, 2], 0))
    assert list(done.ranking().index) == order and done.recommended() == order[0]
    assert ("passed over" in " ".join(done.cautions())) != faults
    assert comparison(make_cells(), faults, list("ab"), coulomb=([1, 1], 0)).recommended() == "coulomb"
