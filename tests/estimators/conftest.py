import functools

import pytest

import socml
from pipelines._simulated import ONE_PAIR, training_log
from socml.experiment._catalogue import CATALOGUE


@pytest.fixture(scope="session")
def coarse():
    """Three of the sample's cycles at two temperatures, as ten-second means, with `soc` and `cycle`."""
    cells = socml.datasets.load_sample()
    rows = cells.data.assign(soc=cells.target, cycle=cells.cycle)[
        (cells.ambient > 0) & (cells.cycle != "NEDC")
    ]
    blocks = rows.groupby([rows["run"], -(-rows["time"] // 10)], sort=False)
    means = blocks[["current", "voltage", "temperature"]].mean()
    return means.join(blocks[["time", "soc", "run", "cycle"]].last()).reset_index(drop=True)


@pytest.fixture(scope="session")
def fit_coarse(coarse):
    """A default estimator by class name, fitted once on all but UDDS. Do not change it."""
    train = coarse[coarse["cycle"] != "UDDS"]
    return functools.cache(lambda name: getattr(socml, name)().fit(train, train["soc"]))


@pytest.fixture(params=[*(entry.class_name for entry in CATALOGUE.values()), "RegressorSOC"])
def fitted(request, fit_coarse):
    return fit_coarse(request.param)


@pytest.fixture
def unseen(coarse):
    return coarse[coarse["run"] == "UDDS_25C"].reset_index(drop=True)


@pytest.fixture(scope="session")
def new_cell():
    return training_log(ONE_PAIR, noise_v=0.001)


@pytest.fixture(scope="session", params=["KalmanSOC", "RecursiveLeastSquaresSOC", "HybridModelSOC"])
def model(request, new_cell):
    """The estimators of Ting, Rozaqi and Kim in turn, fitted on a simulated cell."""
    return getattr(socml, request.param)().fit(new_cell, new_cell["soc"])
