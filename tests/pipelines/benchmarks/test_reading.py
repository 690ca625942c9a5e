from pipelines.benchmarks import reading


def test_quick_mode_measures_both_readers(capsys):
    reading.main(["--quick"])
    *_, title, header, row = capsys.readouterr().out.splitlines()
    assert "20,000 rows" in title and "read_log peak" in header
    assert all(float(figure) > 0 for figure in row.split()[-6:])
