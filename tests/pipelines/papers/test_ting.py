import numpy as np
import pytest
from numpy.testing import assert_allclose

import socml
from pipelines.papers import ting
from pipelines.papers._hold_out import HoldOut


def test_equations_19_22_and_23():
    A, B, _ = ting.state_space(ting.TABLE_1)
    assert_allclose(
        ting.constants(ting.TABLE_1), [0.001508759347566, 1.623837940973491, 0.001875], rtol=1e-12
    )
    assert_allclose(A, [[-1.51e-3, 1.51e-3, 0], [1.6238, -1.6238, 0], [1.6223, 0, -1.6223]], rtol=1e-3)
    assert_allclose(B[:, 0], [5.66e-6, 6.08e-3, 1.05e-2], rtol=5e-3)


def test_equations_35_and_37():
    numerator, denominator = ting.transfer_function(ting.TABLE_1)
    assert_allclose(numerator, [0.01054, 0.0171, 2.981e-5], rtol=3e-3)
    assert_allclose(denominator, [1, 3.248, 2.637, 0], rtol=2e-4, atol=1e-12)
    expected = [[0, 0, 1], [1.6223, 0, -1.6223], [-2.6344, 0.0024, 2.6320]]
    assert_allclose(ting.observability(ting.TABLE_1), expected, atol=1e-4)


def test_table_2_and_where_the_gain_of_tuning_comes_from():
    table = ting.table_2()
    assert_allclose(table["ours"].iloc[:3], [1.0013, 1.9185e-4, 2.3282e-6], rtol=0.1)
    assert table["ours"].iloc[3] == pytest.approx(table["ours"].iloc[1], rel=0.05)


def test_quick_run(tmp_path, capsys):
    errors = ting.main(["--quick", "--out", str(tmp_path)])
    assert "2.200 to 1.681 V" in capsys.readouterr().out and (tmp_path / "responses.png").exists()
    assert errors.loc["learned values", "clean"] < min(2, errors.loc["constant values", "clean"])


def test_the_held_out_cycle_is_apart_and_too_few_cycles_are_explained():
    cells = socml.datasets.load_sample()
    split = HoldOut(cells, quick=False)
    assert set(split.test["cycle"]) == {"US06"} and set(split.train["cycle"]) == {"DST", "NEDC", "UDDS"}
    cells.cycle = np.full(len(cells.cycle), "DST")
    with pytest.raises(SystemExit, match="three drive cycles"):
        HoldOut(cells, quick=False)
