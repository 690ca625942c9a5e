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


OCV = {
    "nmc": ([0, 0.05, 0.2, 0.5, 0.8, 1], [3.0, 3.4, 3.55, 3.72, 3.98, 4.19]),
    "lfp": ([0, 0.05, 0.2, 0.6, 0.7, 0.97, 1], [2.6, 3.1, 3.24, 3.3, 3.33, 3.34, 3.5]),
}


def simulate_pack(series=4, chemistry="lfp", capacity_ah=100.0, step_s=5.0, rows=300, c_rate=None, seed=0):
    """A noisy series pack with an RC pair in each cell. By default it rests, then draws in steps."""
    rng = np.random.default_rng(seed)
    if c_rate is None:
        c_rate = np.r_[np.zeros(4), rng.uniform(-2.5, 0.5, rows // 6 + 1).repeat(6)][:rows]
        c_rate = c_rate * min(1, 0.4 * 3600 / (rows * step_s))
    c_rate, polarised = np.asarray(c_rate, float), [0.0]
    soc = 0.85 + np.cumsum(np.r_[0, c_rate[1:]]) * step_s / 3600
    for rate in c_rate[1:]:
        polarised.append(0.04 * rate + (polarised[-1] - 0.04 * rate) * np.exp(-step_s / 40))
    cell_v = np.interp(soc, *OCV[chemistry]) + 0.06 * c_rate + np.array(polarised)
    cells = cell_v[:, None] + rng.normal(0, 0.004, series) + rng.normal(0, 0.0005, (len(soc), series))
    log = pd.DataFrame({"time": step_s * np.arange(len(soc)), "current": (capacity_ah * c_rate).round(3)})
    log = log.assign(voltage=cells.sum(axis=1).round(3), temperature=np.linspace(17, 21, len(soc)).round(1))
    return log, cells.round(3)


BATTERIES = {
    "one cell": {"series": 1, "chemistry": "nmc", "capacity_ah": 2.5, "step_s": 1.0},
    "drone": {"series": 6, "chemistry": "nmc", "capacity_ah": 10.0, "step_s": 2.0, "rows": 120},
    "caravan": {"series": 4, "chemistry": "lfp", "capacity_ah": 100.0, "step_s": 10.0},
    "house": {"series": 16, "chemistry": "lfp", "capacity_ah": 280.0, "step_s": 60.0},
    "car": {"series": 96, "chemistry": "nmc", "capacity_ah": 150.0, "step_s": 5.0},
}


@pytest.fixture(scope="session")
def pack():
    return simulate_pack


@pytest.fixture(scope="session", params=BATTERIES)
def battery(request):
    """The log of each of several batteries in turn."""
    return simulate_pack(**BATTERIES[request.param])[0]


@pytest.fixture(scope="session")
def dates():
    return lambda seconds, start="2025-03-14 23:57:11": (
        pd.Timestamp(start) + pd.to_timedelta(seconds, unit="s")
    )
