import numpy as np
import pytest

import socml
from pipelines._simulated import ONE_PAIR, POLYMER, training_log

ONLINE = "KalmanSOC", "RecursiveLeastSquaresSOC", "HybridModelSOC"


@pytest.fixture(scope="session")
def new_cell():
    return training_log(ONE_PAIR, noise_v=0.001)


@pytest.fixture(scope="session")
def polymer_cell():
    return training_log(POLYMER, noise_v=0.001)


@pytest.fixture(scope="session", params=ONLINE)
def model(request, new_cell):
    return getattr(socml, request.param)().fit(new_cell, new_cell["soc"])


@pytest.fixture(scope="session")
def uneven_steps():
    return np.random.default_rng(0).choice([0.0, 0.001, 0.3, 1.0, 1.0, 2.5], 3000)
