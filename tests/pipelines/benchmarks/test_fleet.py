from pipelines.benchmarks import fleet


def test_quick_mode_runs_a_simulated_fleet(capsys):
    fleet.main(["--quick", "--parts", "fleet"])
    printed = capsys.readouterr().out
    *_, title, header, row, resumed = printed.strip().splitlines()
    assert "simulated" in title and "command (GB)" in header and "not measured" in printed
    assert row.split()[:3] == ["2", "17280", "1"] and all(float(figure) > 0 for figure in row.split()[3:7])
    assert resumed.split()[:2] == ["2", "60"] and float(resumed.split()[-2]) > float(row.split()[-2])
