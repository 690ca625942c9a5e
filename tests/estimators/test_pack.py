import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge

import socml
from pipelines._simulated import ONE_PAIR, drive, simulate
from pipelines.papers.kim import as_pack

STARTS = 0.8, 0.6, 0.9


@pytest.fixture(scope="module")
def logs():
    return [
        simulate(ONE_PAIR, drive("UDDS", 200), soc, noise_v=0.001, seed=n) for n, soc in enumerate(STARTS)
    ]


@pytest.fixture(scope="module")
def pack(new_cell):
    return socml.PackSOC(socml.KalmanSOC()).fit(new_cell, new_cell["soc"])


def feed(stream, log):
    voltages, temperatures = (
        log.filter(like="voltage_").to_numpy(),
        log.filter(like="temperature_").to_numpy(),
    )
    samples = zip(log["time"], log["current"], voltages, temperatures, strict=True)
    return [vars(stream.update(*sample)) for sample in samples]


@pytest.mark.parametrize("name", ["CoulombCounter", "ExtendedKalmanSOC", "RBFNetworkSOC", "SOCEstimator"])
def test_each_cell_gets_what_it_would_get_alone(new_cell, logs, name):
    model = getattr(socml, name)().fit(new_cell[:5400], new_cell["soc"][:5400])
    pack, log = socml.PackSOC.from_fitted(model), as_pack(logs)
    alone = np.column_stack([model.predict(one) for one in logs])
    np.testing.assert_allclose(pack.predict(log[log.columns[::-1]]), alone, atol=1e-12)
    stream = pack.stream()
    live = [stream.update(*row[:2], row[3:], row[2]).soc_3 for row in log.to_numpy()]
    np.testing.assert_allclose(live, alone[:, 2], atol=1e-9)


def test_the_summary_of_the_pack(pack, logs):
    log = as_pack(logs).set_index(np.arange(200) + 7)
    found = pack.estimate(log)
    assert list(found) == ["soc_1", "soc_2", "soc_3", "soc", "spread", "weakest_cell"]
    assert found.index.equals(log.index) and (found["weakest_cell"] == 2).all()
    np.testing.assert_allclose(found["soc"], logs[1]["soc"], atol=0.01)
    np.testing.assert_allclose(found["spread"], 0.3, atol=0.01)
    assert pack.score(log, np.column_stack([one["soc"] for one in logs])) > 0.95


def test_among_empty_cells_the_lowest_voltage_is_weakest(pack):
    log = pd.DataFrame({"time": [0.0], "current": 0.0, "voltage_1": 2.9, "voltage_2": 2.85, "voltage_3": 3.7})
    with pytest.warns(UserWarning, match="outside the fitted range") as warned:
        found = pack.estimate(log).iloc[0]
    assert len(warned) == 1 and found[["soc_1", "soc_2", "weakest_cell"]].tolist() == [0, 0, 2]


def test_runs_restart_and_temperatures_belong_to_their_cells(logs):
    cells = socml.datasets.load_sample()
    model = socml.RecursiveLeastSquaresSOC().fit(cells.data, cells.target)
    runs = [cells.data[cells.data["run"] == f"UDDS_{celsius}C"][:300] for celsius in (0, 45)]
    cold, hot = (run.reset_index(drop=True).assign(current=runs[0]["current"].to_numpy()) for run in runs)
    log = as_pack([cold, hot]).assign(temperature_1=cold["temperature"], temperature_2=hot["temperature"])
    found = socml.PackSOC.from_fitted(model).estimate_cells(pd.concat([log.assign(run=1), log.assign(run=2)]))
    for cell, alone in (1, cold), (2, hot):
        twice = np.tile(model.estimate(alone), (2, 1))
        np.testing.assert_allclose(found.xs(cell, axis=1, level="cell"), twice)


def test_a_stream_equals_the_batch_across_a_pickle(model, logs):
    log = (
        as_pack(logs).drop(columns="temperature").assign(temperature_1=25, temperature_2=26, temperature_3=24)
    )
    log.loc[:4, "voltage_2"] = log.loc[50:70, "voltage_1"] = log.loc[90, ["current", "time"]] = np.nan
    pack = pickle.loads(pickle.dumps(socml.PackSOC.from_fitted(model)))
    stream = pickle.loads(pickle.dumps(pack.stream()))
    first = feed(stream, log[:110])
    saved = pickle.dumps(stream)
    assert b"_pack" not in saved
    pd.testing.assert_frame_equal(
        pd.DataFrame(first + feed(pickle.loads(saved), log[110:])), pack.estimate(log)
    )


def test_hybrid_cells_take_turns(new_cell, logs):
    pack = socml.PackSOC(socml.HybridModelSOC(interval_s=90)).fit(new_cell, new_cell["soc"])
    seconds, cells = np.nonzero(pack.estimate_cells(as_pack(logs))["weight"].to_numpy() < 1)
    assert seconds.tolist() == [30, 60, 90, 120, 150, 180] and cells.tolist() == [0, 1, 2, 0, 1, 2]


def test_refitting_the_wrapped_model_leaves_the_pack_alone(new_cell, logs):
    model = socml.KalmanSOC().fit(new_cell, new_cell["soc"])
    pack = socml.PackSOC.from_fitted(model)
    before = pack.predict(as_pack(logs))
    model.fit(new_cell.assign(voltage=new_cell["voltage"] + 0.05), new_cell["soc"])
    np.testing.assert_array_equal(pack.predict(as_pack(logs)), before)
    with pytest.raises(NotFittedError):
        clone(pack).predict(as_pack(logs))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda log: log.drop(columns="voltage_2"), "no 'voltage_2'"),
        (lambda log: log.rename(columns={"voltage_3": "voltage_0"}), "no 'voltage_3'"),
        (lambda log: log.rename(columns={"voltage_3": "voltage_1"}), "once each"),
        (lambda log: log[["time", "current"]].assign(voltage=3.7), "voltage_1 ... voltage_m"),
        (lambda log: log.to_numpy(), "DataFrame"),
        (lambda log: log.drop(columns="current"), "'current'"),
        (lambda log: log.assign(temperature_1=25.0), "one for each cell"),
        (lambda log: log.assign(voltage_2=np.nan), "'voltage_2' holds no numbers"),
        (lambda log: log.assign(voltage_3="high"), "'voltage_3' is not numeric"),
        (lambda log: log.assign(voltage_3=1000 * log["voltage_3"]), "mV"),
        (lambda log: log.assign(current=-log["current"]), "sign"),
        (lambda log: log[::-1], "Time falls at row 1"),
        (lambda log: log[:0], "no rows"),
    ],
)
def test_a_bad_log_is_explained(pack, logs, spoil, message):
    with pytest.raises(ValueError, match=message):
        pack.predict(spoil(as_pack(logs)))


def test_a_refused_sample_leaves_the_stream_as_it_was(pack):
    stream, clean = pack.stream(), pack.stream()
    for one in stream, clean:
        one.update(10.0, 0.0, [3.8, 3.9])
    for sample, message in [
        ((9.0, 0.0, [3.8, 3.9]), "Time falls"),
        ((11.0, 0.0, [3.8, 3.9, 3.9]), "each of the 2 cells"),
        ((11.0, 0.0, 3.8), "sequence"),
        ((11.0, 0.0, [3.8, 3.9], [25.0] * 3), "temperature has shape"),
        ((11.0, 0.0, [3.8, np.inf]), "infinite"),
        ((11.0, 0.0, [3.8, 3900.0]), "mV"),
    ]:
        with pytest.raises(ValueError, match=message):
            stream.update(*sample)
    assert stream.update(12.0, -1.0, [3.7, None]) == clean.update(12.0, -1.0, [3.7, np.nan])


def test_a_stream_notices_a_flipped_current_despite_a_dead_channel(pack, logs):
    log = as_pack(logs).assign(voltage_2=np.nan, temperature_1=25, temperature_2=25, temperature_3=25)
    with pytest.raises(ValueError, match="sign"):
        feed(pack.stream(), log.assign(current=-log["current"]))


def test_what_cannot_be_wrapped_or_fitted_is_explained(logs):
    with pytest.raises(ValueError, match="not Ridge"):
        socml.PackSOC(Ridge()).fit(logs[0], logs[0]["soc"])
    with pytest.raises(NotFittedError):
        socml.PackSOC.from_fitted(socml.KalmanSOC())
    with pytest.raises(ValueError, match="log of a pack"):
        socml.PackSOC().fit(as_pack(logs).assign(voltage=11.0), logs[0]["soc"])
