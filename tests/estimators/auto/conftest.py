import pytest

import socml
from pipelines._simulated import ONE_PAIR, drive, simulate, training_log


@pytest.fixture(scope="package")
def model():
    """Fitted with labels on a simulated cell. Do not change it."""
    train = training_log(ONE_PAIR, noise_v=0.001)
    return socml.SOCEstimator().fit(train, train["soc"])


@pytest.fixture(scope="package")
def log():
    return simulate(ONE_PAIR, drive("UDDS", 4000), 0.9, noise_v=0.001)
