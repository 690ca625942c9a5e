import json
import pickle

import numpy as np
import pandas as pd
import pytest

from socml import read_log
from socml.datasets import load_logs
from socml.exceptions import DataWarning
from socml.io import Layout

EXTREMES = ["min_cell_voltage", "max_cell_voltage"]
pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("low", "high", "scale"),
    [
        ("min_cell_voltage", "max_cell_voltage", 1),
        ("Lowest Cell (mV)", "Highest Cell (mV)", 1000),
        ("bcell_minVoltage", "bcell_maxVoltage", 1),
        ("Vmin", "Vmax", 1000),
        ("cellVoltMin", "cellVoltMax", 1),
        ("最低单体电压", "最高单体电压", 1),
    ],
)
def test_the_extreme_cells_come_from_their_own_columns(pack, low, high, scale):
    log, cells = pack(16)
    decoys = {"Min Cell No": np.arange(len(log)) % 2 + 3, "Max Cell Temp": 3.5 + log.time / 1e4}
    found = read_log(log.assign(**decoys, **{low: scale * cells.min(1), high: scale * cells.max(1)}))
    np.testing.assert_allclose(found[EXTREMES], np.c_[cells.min(1), cells.max(1)])
    np.testing.assert_allclose(found.voltage, log.voltage)


def test_they_come_from_the_cells_and_are_unknown_where_one_is_missing(pack):
    log, cells = pack(4)
    cells[7, 2] = 0
    with pytest.warns(DataWarning, match="reads 0"):
        found = read_log(log.assign(**{f"cell {k + 1}": cells[:, k] for k in range(4)}))
    cells[7] = np.nan
    np.testing.assert_allclose(found[EXTREMES], np.c_[cells.min(1), cells.max(1)])


def test_limits_and_a_single_cells_own_extremes_are_passed_over(pack, drive):
    log, _ = pack(4, "nmc")
    assert "min_cell_voltage" not in read_log(log.assign(min_cell_voltage=2.8))
    assert "min_cell_voltage" not in read_log(log.assign(min_voltage=log.voltage - 0.1))
    assert "max_cell_voltage" not in read_log(drive.assign(max_voltage=drive.voltage + 0.01))


def test_they_can_be_named_or_ignored(pack):
    log, cells = pack(4)
    log = log.assign(weakest=cells.min(1), max_cell_voltage=cells.max(1))
    found = read_log(log, columns={"min_cell_voltage": "weakest", "max_cell_voltage": None})
    assert found.min_cell_voltage.equals(log.weakest) and "max_cell_voltage" not in found
    with pytest.raises(ValueError, match="one cell"):
        read_log(log.assign(weakest=50.0), columns={"min_cell_voltage": "weakest"})


def test_a_folder_and_a_feed_keep_them(pack, write):
    log, cells = pack(4)
    path = write(log.assign(cell_min=cells.min(1), cell_max=cells.max(1)))
    data = load_logs(path, capacity_ah=100, initial_soc=0.85).data
    np.testing.assert_allclose(data[EXTREMES], np.c_[cells.min(1), cells.max(1)])
    sample = Layout("time,current,voltage,Min Cell (mV),cell1,cell2").read("0,1,6.7,3290,3.3,3.4")
    assert [sample[name] for name in EXTREMES] == pytest.approx([3.29, 3.4])


def test_the_bms_soc_stays_with_its_rows_and_changes_nothing_else(pack, dates):
    log = pack(c_rate=np.full(100, 0.01))[0]
    log = log.assign(time=dates(log.time), current=-log.current, **{"BMS SOC": 85 + log.time / 3600})
    with pytest.warns(DataWarning):
        plain, named = read_log(log[::-1]), read_log(log[::-1], columns={"soc": "BMS SOC"})
    np.testing.assert_allclose(named.pop("soc"), log["BMS SOC"])
    pd.testing.assert_frame_equal(named, plain)
    assert (named.current > 0).all()


def test_the_attrs_are_plain_values(drive, tmp_path):
    with pytest.warns(DataWarning) as caught:
        log = read_log(drive.assign(current=-drive.current))
    assert caught[0].filename == __file__
    assert json.loads(json.dumps(log.attrs)) == log.attrs and b"socml" not in pickle.dumps(log)
    log.to_parquet(tmp_path / "log.parquet")
    assert pd.read_parquet(tmp_path / "log.parquet").attrs["warnings"] == log.attrs["warnings"] != []
