import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
os.environ.pop("MLFLOW_TRACKING_URI", None)

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("quick")

# `make check` leaves out these folders and files, and the tests on measured data.
SLOW = (
    "_persistence/test_damage.py",
    "cli",
    "datasets",
    "estimators/auto",
    "estimators/test_circuits.py",
    "estimators/test_sklearn_checks.py",
    "experiment",
    "export",
    "fleet",
    "pipelines/benchmarks",
    "pipelines/papers",
    "reporting",
    "search",
    "test_docs.py",
    "test_notebooks.py",
)


def pytest_collection_modifyitems(items):
    slow = [Path(__file__).parent / name for name in SLOW]
    for item in items:
        if "measured" in item.fixturenames or any(map(item.path.is_relative_to, slow)):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def measured():
    """The folder of real measurements."""
    folder = os.environ.get("SOCML_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set SOCML_TEST_DATA to the folder of measured data")
    return Path(folder).resolve()
