from pipelines.benchmarks import accuracy, readme_figure, speed


def test_accuracy(capsys):
    table = accuracy.main(["--quick", "--train", "US06", "--models", "auto,coulomb"])
    assert "simulated" in capsys.readouterr().out
    assert table.loc[("auto", "late_start"), "rmse"] < table.loc[("coulomb", "late_start"), "rmse"]


def test_speed(capsys):
    table = speed.main(["--quick"])
    assert list(table.index) == ["auto", "ekf"] and "simulated days" in capsys.readouterr().out


def test_readme_figure(tmp_path):
    readme_figure.main(["--out", str(tmp_path)])
    assert (tmp_path / "estimate.png").read_bytes().startswith(b"\x89PNG")
