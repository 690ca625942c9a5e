from pipelines.benchmarks import fleet


def test_quick_mode_runs_a_simulated_fleet(capsys):
    fleet.main(["--quick", "--parts", "fleet"])
    *_, title, header, row, _, extrapolation, _ = capsys.readouterr().out.strip().splitlines()
    assert "simulated" in title and "command (GB)" in header and "not measured" in extrapolation
    assert row.split()[:3] == ["2", "17280", "1"] and all(float(figure) > 0 for figure in row.split()[3:7])
