import functools

import pytest

import socml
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


@pytest.fixture(params=[entry.class_name for entry in CATALOGUE.values()])
def fitted(request, fit_coarse):
    return fit_coarse(request.param)


@pytest.fixture
def unseen(coarse):
    return coarse[coarse["run"] == "UDDS_25C"].reset_index(drop=True)
