import pytest

import socml
from pipelines.papers import kim


def test_quick_run_says_what_it_skips(tmp_path, capsys):
    kim.main(["--quick", "--out", str(tmp_path)])
    printed = capsys.readouterr().out
    assert all(text in printed for text in ("needs --calce", "needs --leaf", "r_long_ohm", "no KiBaM"))
    assert (tmp_path / "simulated_pack.png").exists()


def test_a_folder_without_the_leaf_logs_is_explained(tmp_path):
    with pytest.raises(ValueError, match="must hold the Leaf"):
        kim.leaf_table(tmp_path)


def test_every_simulated_cell_ends_within_2_points():
    logs = kim.simulated_cells()
    found = kim.polymer_pack().estimate_cells(kim.as_pack(logs))
    assert (found["soc"].iloc[0] == 0.5).all()
    assert kim.soc_errors(logs, found)["final error"].max() < 2


def test_every_measured_cell_ends_within_3_points(measured, tmp_path, monkeypatch):
    monkeypatch.setenv("SOCML_DATA", str(tmp_path))
    errors = kim.soc_errors(
        *kim.estimate_measured(socml.datasets.load_calce(measured / "calce-inr18650-20r"))
    )
    assert errors["start, %"].round().tolist() == [80, 70, 61, 41]
    assert errors["last 10 minutes"].max() < 3


def test_the_leaf_cell_that_empties_first_is_named_weakest(measured):
    table = kim.leaf_table(measured / "leaf-pack")
    assert table["weakest at the end"].tolist() == table["first at cut-off"].tolist() == [1, 1]
    assert table["named in % of rows"].min() > 90
