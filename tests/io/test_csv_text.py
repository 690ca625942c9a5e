import io

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from socml.io._csv_text import csv_lines, shortened


def lines(columns):
    return csv_lines(pa.table(columns)).to_pybytes().decode()


def test_numbers_are_short_and_stay_floats():
    columns = {
        "time": [0.0, 1700000000.123456, -86400.0],
        "soc": [-1e-9, np.nan, 0.99999996],
        "cell": [1, 2, None],
        "r0_ohm": [0.0012345678, None, -0.00002],
        "max_charge_w": [128.562131, 12345678.9, np.nan],
    }
    assert lines(columns).splitlines() == [
        "0.0,0.0,1,0.001234568,128.5621",
        "1700000000.123456,,2,,12345679.0",
        "-86400.0,1.0,,-0.00002,",
    ]


@pytest.mark.parametrize("extreme", [-9e6, 1e10, 1e200, -np.inf])
def test_numbers_of_any_size_read_back_as_they_were_shortened(extreme):
    values = np.r_[np.random.default_rng(0).normal(size=500) * np.logspace(-11, 6, 500), extreme]
    columns = dict.fromkeys(["time", "soc", "r0_ohm"], values) | {"whole": np.ones(len(values))}
    found = pd.DataFrame(np.loadtxt(io.StringIO(lines(columns)), delimiter=","), columns=list(columns))
    expected = pd.DataFrame({name: shortened(name, column) for name, column in columns.items()})
    pd.testing.assert_frame_equal(found, expected, check_exact=True)
    np.testing.assert_allclose(found.soc, values, rtol=5e-7, atol=5e-7)
