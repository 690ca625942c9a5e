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
    assert np.ptp(imread(tmp_path / "log.png")[..., :3], axis=2).max() > 0.4, "a coloured line"


def test_a_missing_file_is_one_line(tmp_path, capsys):
    code, _, err = run(capsys, tmp_path / "absent.csv")
    assert code == 1 and "absent.csv" in err and err.count("\n") == 1


def test_a_gap_holds_no_charge_and_no_line(tmp_path, capsys):
    current = np.tile([-1.0, -3.0], 90)
    time = 10 * np.arange(180) + 36_000 * (np.arange(180) >= 90)
    path = tmp_path / "rides.csv"
    pd.DataFrame({"time": time, "current": current, "voltage": 50 + 0.1 * current}).to_csv(path, index=False)
    code, out, err = run(capsys, path, "--plot", tmp_path / "log.png")
    assert code == 0 and "0.9944 Ah out" in out and "of which 1780 s logged" in out and "1 gap" in err
    picture = imread(tmp_path / "log.png")
    middle = picture[:, picture.shape[1] // 2]
    assert np.ptp(middle[:, :3], axis=1).max() < 0.2, "no colour in the middle of the night"


def test_a_capacity_shows_the_labels(log, capsys, tmp_path):
    code, out, _ = run(capsys, log, "--capacity", 0.5, "--plot", tmp_path / "log.png")
    assert code == 0 and "up to 2 C" in out and "Labels SOC 80 to 100%, anchored at the end" in out
    assert run(capsys, log, "--capacity", -1)[0] == 1


def test_a_folder_gets_a_line_for_each_log(log, capsys, tmp_path):
    (tmp_path / "notes.txt").write_text("The door was open.")
    code, out, err = run(capsys, tmp_path, "--capacity", 0.5)
    assert code == 0 and "80 to 100%" in out and "Read 1 of 2 files" in out and "notes.txt" in err
    (tmp_path / "bad.csv").write_text("time,current,voltage\n")
    code, out, err = run(capsys, tmp_path)
    assert code == 1 and "Read 1 of 3 files" in out and "Error: bad.csv" in err
