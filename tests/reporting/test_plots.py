import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import socml
from socml.experiment._catalogue import list_candidates
from socml.experiment._evaluate import evaluate
from socml.experiment._plan import make_plan
from socml.io import gaps_in
from socml.reporting import case_png, plot_estimates
from socml.reporting._drawing import thinned
from socml.reporting._estimates_plot import panels_png, soc_panel

NIGHT_S = 36_000


def test_a_thinned_plot_keeps_a_one_row_spike():
    rows = pd.DataFrame({"soc": [0.5] * 100_000})
    rows.loc[[31_337, 77_777], "soc"] = 0.9, 0.1
    kept = thinned(rows, rows.soc)
    assert len(kept) < 2000 and {0, 31_337, 77_777, 99_999} <= set(kept.index)


@pytest.mark.filterwarnings("error")
def test_a_narrow_picture_finds_dates_for_its_ticks():
    stamps = pd.date_range("2026-03-02", periods=62, freq="h")
    rows = pd.DataFrame({"time": 3600.0 * np.arange(62), "timestamp": stamps, "soc": 0.5, "gap": False})
    assert panels_png(rows, [soc_panel], 4.2).startswith(b"\x89PNG")


@pytest.fixture
def longest_stroke_s(monkeypatch):
    """The longest time that one stroke of a line or a band spans, in each panel of the saved figures."""
    found, save = [], Figure.savefig

    def measure(figure, *arguments, **options):
        for axes in figure.axes:
            times = [line.get_xdata() for line in axes.lines if len(line.get_xdata()) > 2]
            times += [path.vertices[:, 0] for band in axes.collections for path in band.get_paths()]
            found.append(max(np.nanmax(np.abs(np.diff(time))) for time in times) * 3600)
        assert figure.axes[-1].get_xlabel() == "Time (h)"
        save(figure, *arguments, **options)

    monkeypatch.setattr(Figure, "savefig", measure)
    return found


def test_compares_plot_draws_nothing_across_a_gap(make_cells, longest_stroke_s):
    cells = make_cells("DST_25C", "US06_25C")
    cells.data["time"] += NIGHT_S * (cells.data["time"] > 1500)
    cells.data.loc[cells.data["time"].diff() > NIGHT_S, "current"] = 0.0
    case = evaluate(*list_candidates("ekf", None), make_plan(cells), lambda: None).cases[0]
    case_png(case.traces, "", "")
    assert len(longest_stroke_s) == 2 and max(longest_stroke_s) < 11


@pytest.mark.parametrize(("step_s", "n_rows"), [(1, 5000), (600, 60)], ids=["thinned", "slow logger"])
def test_predicts_plot_breaks_at_a_gap_and_nowhere_else(
    step_s, n_rows, make_cells, longest_stroke_s, tmp_path
):
    cells, row = make_cells("DST_25C"), np.arange(n_rows)
    log = pd.DataFrame(
        {"time": step_s * row + NIGHT_S * (row > 0.4 * n_rows), "current": 0.0, "voltage": 3.8}
    )
    model = socml.ExtendedKalmanSOC().fit(cells.data, cells.target)
    table = model.estimate(log).assign(time=log["time"], gap=gaps_in(log))
    plot_estimates({"log": table}, tmp_path / "soc.png")
    assert table["gap"].sum() == 1 and 0.99 * step_s < longest_stroke_s[0] < 20 * step_s
