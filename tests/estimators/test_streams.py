"""Streams in chunks, their saved state, and the clocks and faults of a live feed."""

import datetime
from itertools import pairwise

import joblib
import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from sklearn.base import clone

import socml

SIGNALS = ["time", "current", "voltage", "temperature"]


@pytest.fixture
def rough(unseen):
    rows = unseen[SIGNALS].drop(range(100, 160))[:220].copy()
    rows.iloc[[0, 20, 21], 2] = rows.iloc[30, 1] = rows.iloc[40, 3] = rows.iloc[50, 0] = np.nan
    return rows


@settings(max_examples=4, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sets(st.integers(0, 220), max_size=5))
def test_chunks_with_a_saved_state_between_them_equal_the_batch(fitted, rough, cuts):
    state, found, edges = None, [], [0, *sorted(cuts | {1, 100, 101}), len(rough)]
    for first, end in pairwise(edges):
        live = fitted.stream(state=state)
        found.append(live.update_many(rough[first:end]))
        state = live.state()
    pd.testing.assert_frame_equal(pd.concat(found), fitted.estimate(rough), rtol=1e-9, check_index_type=False)


def test_a_packs_chunks_equal_the_batch(fit_coarse, rough):
    pack = socml.PackSOC.from_fitted(fit_coarse("SOCEstimator"))
    log = rough.assign(voltage_1=rough["voltage"], voltage_2=rough["voltage"] - 0.02)
    live = pack.stream(pack.stream().state())
    first = live.update_many(log[:120])
    found = pd.concat([first, pack.stream(state=live.state()).update_many(log[120:])])
    pd.testing.assert_frame_equal(found, pack.estimate(log))
    with pytest.raises(ValueError, match="another model"):
        pack.estimator_.stream(live.state())


@pytest.mark.parametrize(("name", "most"), [("SOCEstimator", 40_000), ("ExtendedKalmanSOC", 2000)])
def test_the_state_has_one_small_size(fit_coarse, rough, name, most):
    live = fit_coarse(name).stream()
    sizes = {len(live.state())}
    for sample in rough.to_numpy()[::3]:
        live.update(*sample)
        sizes.add(len(live.state()))
    assert len(sizes) == 1 and sizes.pop() < most


def test_a_damaged_or_foreign_state_is_refused(fit_coarse, coarse):
    model = fit_coarse("ExtendedKalmanSOC")
    state = model.stream().state()
    flipped = state[:100] + bytes([state[100] ^ 1]) + state[101:]
    for bad, message in (
        (flipped, "damaged"),
        (state[:-9], "damaged"),
        (b"", "not the state"),
        ("x", "not the"),
    ):
        with pytest.raises(ValueError, match=message):
            model.stream(state=bad)
    for other in fit_coarse("UnscentedKalmanSOC"), model.scaled(2), clone(model).fit(coarse, coarse["soc"]):
        with pytest.raises(ValueError, match="another model"):
            other.stream(state=state)


def test_a_state_resumes_under_the_saved_model(fitted, rough, tmp_path):
    (live := fitted.stream()).update_many(rough[:50])
    files = (joblib.dump, joblib.load) if isinstance(fitted, socml.RegressorSOC) else (socml.save, socml.load)
    save, load = files
    save(fitted, tmp_path / "cell")
    resumed = load(tmp_path / "cell").stream(live.state())
    pd.testing.assert_frame_equal(resumed.update_many(rough[50:]), live.update_many(rough[50:]))


def test_a_refused_chunk_leaves_the_stream_as_it_was(fit_coarse, unseen):
    live = fit_coarse("SOCEstimator").stream()
    live.update_many(unseen[:50])
    before = live.state()
    for bad, message in (
        (unseen[50:90][::-1], "Time falls"),
        (unseen[50:54].assign(run=[1, 1, 2, 2]), "one run"),
    ):
        with pytest.raises(ValueError, match=message):
            live.update_many(bad)
    assert live.state() == before


@pytest.mark.parametrize("row", [0, 1, 80])
def test_one_wild_timestamp_does_not_end_a_feed(fit_coarse, unseen, row):
    model, rows = fit_coarse("SOCEstimator"), unseen[SIGNALS][:200].copy()
    rows.loc[row, "time"] = 4e9
    live = model.stream()
    with pytest.warns(UserWarning, match="timestamp"):
        found = [live.update(*sample).soc for sample in rows.to_numpy()]
    assert np.abs(found - unseen["soc"][:200])[100:].max() < 0.01
    with pytest.warns(UserWarning, match="timestamp"):
        np.testing.assert_allclose(model.predict(rows), found)


class ArrowLike:
    """Stands in for a table of polars or Arrow, which both convert themselves."""

    def __init__(self, frame):
        self.to_pandas = lambda: frame


def test_every_kind_of_clock_means_the_same(fit_coarse, unseen):
    model, rows = fit_coarse("SOCEstimator"), unseen[SIGNALS][:150]
    spans = pd.to_timedelta(rows["time"], unit="s")
    dates, expected = pd.Timestamp("2031-03-30 00:50") + spans, model.predict(rows)
    zoned = dates.dt.tz_localize("UTC").dt.tz_convert("Europe/Berlin")
    for time in spans, zoned, dates.astype(object), *(dates.dt.as_unit(unit) for unit in ("s", "ms", "ns")):
        np.testing.assert_array_equal(model.predict(rows.assign(time=time)), expected)
    np.testing.assert_array_equal(model.predict(rows.drop(columns="time").set_index(dates.values)), expected)
    np.testing.assert_array_equal(model.predict(ArrowLike(rows.assign(time=dates))), expected)
    for convert in (
        pd.Timestamp,
        np.datetime64,
        lambda date: date.to_pydatetime().replace(tzinfo=datetime.UTC),
    ):
        live = model.stream()
        found = [
            live.update(convert(date), *row[1:]).soc for date, row in zip(dates, rows.values, strict=True)
        ]
        np.testing.assert_allclose(found, expected)
