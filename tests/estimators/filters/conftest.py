import numpy as np
import pytest

from pipelines._simulated import POLYMER, training_log


@pytest.fixture(scope="session")
def polymer_cell():
    return training_log(POLYMER, noise_v=0.001)


@pytest.fixture(scope="session")
def uneven_steps():
    return np.random.default_rng(0).choice([0.0, 0.001, 0.3, 1.0, 1.0, 2.5], 3000)
