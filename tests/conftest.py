import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
os.environ.pop("MLFLOW_TRACKING_URI", None)

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def measured():
    """The folder of real measurements."""
    folder = os.environ.get("SOCML_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set SOCML_TEST_DATA to the folder of measured data")
    return Path(folder).resolve()
