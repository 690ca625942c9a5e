import numpy as np
import pandas as pd
import pytest


def simulate(current, step_s=1.0, soc=0.8, capacity_ah=2.0):
    """A resistor in series with a linear open-circuit voltage."""
    current = np.asarray(current, float)
    soc = soc + np.cumsum(np.r_[0, current[1:]]) * step_s / 3600 / capacity_ah
    voltage = (3.2 + soc + 0.05 * current).round(4)
    return pd.DataFrame({"time": step_s * np.arange(len(current)), "current": current, "voltage": voltage})


@pytest.fixture(scope="session")
def cell():
    return simulate


@pytest.fixture(scope="session")
def drive():
    current = np.random.default_rng(0).uniform(-3, 1, 40).round(3).repeat(5)
    return simulate(current).assign(temperature=np.linspace(20, 29.95, 200).round(2))


@pytest.fixture
def write(tmp_path):
    def write(content, name="log.csv"):
        text = content if isinstance(content, str) else content.to_csv(index=False, lineterminator="\n")
        (tmp_path / name).write_bytes(text.encode())
        return tmp_path / name

    return write


@pytest.fixture(scope="session")
def same():
    def same(log, expected, atol=1e-6):
        np.testing.assert_allclose(log[list(expected)], expected, atol=atol, rtol=0)

    return same
