import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from socml.experiment._cells import Cells
from socml.experiment._splits import make_split, validation_fold


def cells_of(lengths, cycles, soc=None):
    n = sum(lengths)
    data = pd.DataFrame({"time": np.arange(n), "current": -1.0, "voltage": np.linspace(4.2, 3, n)})
    data["run"] = np.repeat(np.arange(len(lengths)), lengths)
    target = np.linspace(1, 0, n) if soc is None else soc
    return Cells.from_bunch({"data": data, "target": target, "cycle": np.repeat(cycles, lengths)})


def rows_of(runs):
    return np.concatenate([np.arange(first, end) for first, end in runs[["first", "end"]].to_numpy()])


@given(st.lists(st.tuples(st.integers(240, 400), st.sampled_from("abcdefghijklm")), min_size=1, max_size=25))
def test_each_row_is_scored_once_and_never_by_a_model_or_search_that_saw_it(runs):
    lengths, cycles = zip(*runs, strict=True)
    folds = make_split(cells := cells_of(lengths, cycles)).folds
    assert len(folds) <= 10
    assert sorted(np.concatenate([rows_of(fold.test) for fold in folds])) == list(range(sum(lengths)))
    for train, test in folds:
        assert not set(rows_of(train)) & set(rows_of(test))
        if len(set(cycles)) > 1:
            assert not set(train.cycle) & set(test.cycle)
        fitted_on, validated_on = (set(rows_of(part)) for part in validation_fold(cells, train))
        assert not fitted_on & validated_on
        assert fitted_on | validated_on <= set(rows_of(train))


def test_one_cycle_is_split_by_whole_runs():
    split = make_split(cells_of([300, 310, 320], ["DST"] * 3))
    assert [len(rows_of(fold.test)) for fold in split.folds] == [300, 310, 320]
    assert "share one drive cycle" in split.description


def test_one_discharge_is_cut_into_stretches_with_gaps_that_each_start_a_new_run():
    cells = cells_of([1200], ["DST"])
    split = make_split(cells)
    assert "only one run" in split.description
    for train, test in split.folds:
        assert np.abs(rows_of(train)[:, None] - rows_of(test)).min() > 10
        assert cells.take(test)[0].run.nunique() == 4


def test_one_run_of_repeated_cycling_is_scored_on_its_future():
    soc = 0.5 + 0.5 * np.cos(np.linspace(0, 6 * np.pi, 1200))
    ((train, test),) = make_split(cells_of([1200], ["DST"], soc)).folds
    assert rows_of(train).max() + 10 < rows_of(test).min()


def vehicle(n_days):
    """Each day has a trip at 8:00 and another at 17:00. The clock starts with the first."""
    trip = 10.0 * np.arange(200)
    time = np.concatenate([86_400 * day + start + trip for day in range(n_days) for start in (0, 9 * 3600)])
    data = pd.DataFrame({"time": time, "current": np.sin(time), "voltage": 360 + np.cos(time)})
    return Cells.from_bunch({"data": data, "target": np.linspace(1, 0, len(time))}), time // 86_400


@pytest.mark.parametrize(("n_days", "max_folds"), [(2, 10), (7, 10), (30, 10), (30, 4)])
def test_a_log_of_many_days_is_split_by_whole_days_and_so_is_its_search(n_days, max_folds):
    cells, day = vehicle(n_days)
    split = make_split(cells, max_folds)
    assert "whole days" in split.description and len(split.folds) == min(n_days, max_folds)
    assert sorted(np.concatenate([rows_of(fold.test) for fold in split.folds])) == list(range(len(day)))
    searches = [validation_fold(cells, cells.runs)]
    searches += [validation_fold(cells, fold.train) for fold in split.folds if n_days > 2]
    for train, test in split.folds + searches:
        assert not set(day[rows_of(train)]) & set(day[rows_of(test)])
    assert split.folds[0].test.cycle.iloc[0] == ("days 01-03" if n_days == 30 else "day 1")


def test_a_break_within_one_day_is_no_night():
    assert "stretches" in make_split(vehicle(1)[0]).description


def test_a_short_single_run_is_refused():
    with pytest.raises(ValueError, match="100 rows"):
        make_split(cells_of([100], ["DST"]))


def test_a_copy_of_a_run_under_another_name_is_refused(make_cells):
    one = make_cells("DST_25C")
    twice = {"data": pd.concat([one.data, one.data.assign(run="copy")]), "target": np.tile(one.target, 2)}
    with pytest.raises(ValueError, match="DST_25C and copy hold the same samples"):
        make_split(Cells.from_bunch(twice))


def test_the_fingerprint_follows_signals_labels_and_cycles(make_cells):
    variants = [make_cells() for _ in range(5)]
    variants[2].data.loc[7, "voltage"] += 1e-4
    variants[3].target[7] += 1e-4
    variants[4].cycle[:] = "DST"
    prints = [Cells.from_bunch(variant).fingerprint() for variant in variants]
    assert prints[0] == prints[1]
    assert len(set(prints)) == 4


def test_runs_at_nearly_one_temperature_are_held_out_together_in_folds_and_in_searches(make_cells):
    bunch = make_cells("DST_0C", "US06_0C", "DST_25C", "US06_25C", "DST_45C")
    bunch.ambient = bunch.ambient + 1.0 * (bunch.cycle == "US06")
    cells = Cells.from_bunch(bunch)
    folds = make_split(cells, hold_out="temperature").folds
    assert [sorted(fold.test.temperature) for fold in folds] == [[0, 1], [25, 26], [45]]
    assert validation_fold(cells, folds[0].train, "temperature").test.temperature.tolist() == [45]


def test_holding_out_a_temperature_takes_two_known_temperatures(make_cells):
    with pytest.raises(ValueError, match="Every run is at about 25 °C"):
        make_split(Cells.from_bunch(make_cells()), hold_out="temperature")
    bunch = make_cells("DST_0C", "DST_45C")
    del bunch["ambient"]
    assert len(make_split(Cells.from_bunch(bunch), hold_out="temperature").folds) == 2
    del bunch.data["temperature"]
    with pytest.raises(ValueError, match="DST_0C has no temperature"):
        make_split(Cells.from_bunch(bunch), hold_out="temperature")
