from pipelines.papers import lai


def test_quick_run(tmp_path, capsys):
    tables = lai.main(["--quick", "--out", str(tmp_path)])
    assert "simulated" in capsys.readouterr().out and (tmp_path / "cases.png").exists()
    assert len(tables["identification"]) == 12 and set("ABCDEF") < set(tables)
    # As in the paper, a wrong OCV misleads the EKF, fusion less, and counting not at all.
    wrong_ocv = tables["F"]
    assert (
        wrong_ocv["ampere-hour"].nunique() == 1 and wrong_ocv.loc[-100, "EKF"] > wrong_ocv.loc[-100, "fuzzy"]
    )
