import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

from socml.cli import main


@pytest.fixture
def log(tmp_path):
    """A charge that tapers at 4.2 V until 450 s, then 1 A for 360 s, with an hour's gap at rest between."""
    current = np.r_[np.ones(6), 0.9 ** np.arange(40), np.zeros(10), -np.ones(36)]
    voltage = np.r_[np.linspace(4.1, 4.18, 6), np.full(40, 4.2), np.full(10, 4.19), np.linspace(4.1, 4, 36)]
    time = 10 * np.arange(92) + 3590 * (np.arange(92) > 50)
    path = tmp_path / "[red]$x^$.csv"
    pd.DataFrame({"Time (min)": time / 60, "I/mA": -1000 * current, "U/V": voltage}).to_csv(path, index=False)
    return path


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as stopped:
        main(["inspect", *map(str, arguments)])
    printed = capsys.readouterr()
    return stopped.value.code, " ".join(printed.out.split()), printed.err


def test_it_says_what_was_read(log, capsys):
    code, out, err = run(capsys, log)
    assert code == 0 and "sign was reversed" in err
    for fact in (
        "[red]$x^$.csv",
        "time Time (min) min",
        "current I/mA mA",
        "positive discharges",
        "every 10 s",
        "Gaps 1: 1.00 h at 500 s",
        "0.1 Ah out",
        "Full charges 1: at 450 s",
    ):
        assert fact in out


def test_options_reach_the_reader_and_the_plot_is_drawn(log, capsys, tmp_path):
    options = "--current-sign", "discharge_positive", "--temperature", 12, "--plot", tmp_path / "log.png"
    code, out, err = run(capsys, log, *options)
    assert (code, err) == (0, "") and "12 to 12 °C" in out
    assert imread(tmp_path / "log.png").std() > 0.05


def test_a_missing_file_is_one_line(tmp_path, capsys):
    code, _, err = run(capsys, tmp_path / "absent.csv")
    assert code == 1 and "absent.csv" in err and err.count("\n") == 1
