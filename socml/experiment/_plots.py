"""Plots, as PNG bytes or files. None touches pyplot, so none needs a screen or changes a user's figures."""

import io
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from socml._utils.files import atomic_path
from socml._utils.text import printable
from socml.experiment._tuning import Tuning
from socml.io import full_charge_rows, gap_rows, net_charge_ah

_BLUE, _GREEN, _INK, _GREY = "#1f6fd0", "#1b8457", "#1c2430", "#5d6878"
_STYLE = {
    "text.parse_math": False,  # a file name may hold dollar signs
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#b8c0cc",
    "axes.labelcolor": _GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.xmargin": 0.01,
    "grid.color": "#edf0f4",
    "xtick.color": _GREY,
    "ytick.color": _GREY,
    "legend.frameon": False,
    "lines.linewidth": 1.1,
    "savefig.dpi": 130,
}
_BUCKETS = 700
_LONG_LOG_S = 86_400.0
_TIME_UNITS = ("Time (days)", 86_400.0), ("Time (h)", 3600.0), ("Time (min)", 60.0)
_ONE_AT_A_TIME = threading.Lock()  # the style is global, and a Dask worker has threads


@contextmanager
def _styled() -> Iterator[None]:
    with _ONE_AT_A_TIME, matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def _png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png")
    return buffer.getvalue()


def _fit_width(text: str, width: int) -> str:
    """Shorten in the middle, because the end says whether the data are simulated."""
    text = printable(text).replace("\n", " ")
    return text if len(text) <= width else f"{text[: width // 2]}…{text[1 - width // 2 :]}"


def _thinned(rows: pd.DataFrame, values: pd.Series) -> pd.DataFrame:
    """Keep the rows with the lowest and the highest value in each pixel's width, so that no spike is lost."""
    if len(rows) <= 2 * _BUCKETS:
        return rows
    buckets = values.reset_index(drop=True).groupby(np.arange(len(rows)) * _BUCKETS // len(rows))
    return rows.iloc[np.unique(np.r_[0, buckets.idxmin(), buckets.idxmax(), len(rows) - 1])]


def _drawable(rows: pd.DataFrame, values: pd.Series) -> pd.DataFrame:
    """Thin the rows, and put a blank one in each `gap`, which lifts the pen."""
    rows = rows.reset_index(drop=True)
    after = np.flatnonzero(rows["gap"][1:]) + 1 if "gap" in rows else np.zeros(0, int)
    kept = np.unique(np.r_[_thinned(rows, values).index, after - 1, after])
    return rows.select_dtypes("number").loc[kept].reindex(np.sort(np.r_[kept, after - 0.5]))


def _time_unit(span_s: float) -> tuple[str, float]:
    """The axis's label, and the seconds in the largest unit of which the span holds several."""
    return next((unit for unit in _TIME_UNITS if span_s >= 5 * unit[1]), _TIME_UNITS[-1])


def _band(axes: Any, time: pd.Series, centre: Any, rows: pd.DataFrame, label: str | None = None) -> None:
    if "soc_std" in rows:
        reach = 200 * rows["soc_std"]
        axes.fill_between(time, centre - reach, centre + reach, color=_BLUE, alpha=0.16, lw=0, label=label)


def case_png(traces: list[pd.DataFrame], title: str, subtitle: str) -> bytes:
    """Estimate, reference and error of held-out runs, laid end to end."""
    with _styled():
        figure = Figure(figsize=(5.4, 3.8))
        margins = {"left": 0.12, "right": 0.98, "top": 0.85, "bottom": 0.12, "hspace": 0.1}
        top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 2), gridspec_kw=margins)
        elapsed_s, limit = 0.0, 0.05
        xlabel, unit_s = _time_unit(sum(trace["time"].max() - trace["time"].min() for trace in traces))
        for trace in traces:
            rows = _drawable(trace, trace["soc"] - trace["reference"])
            time = (rows["time"] - trace["time"].min() + elapsed_s) / unit_s
            elapsed_s, error = unit_s * time.max(), 100 * (rows["soc"] - rows["reference"])
            top.plot(time, 100 * rows["soc"], color=_BLUE, lw=1.5, label="estimate")
            top.plot(time, 100 * rows["reference"], color=_INK, lw=0.8, ls=(0, (4, 2)), label="reference")
            _band(top, time, 100 * rows["soc"], rows, "±2 standard deviations")
            _band(bottom, time, 0, rows)
            bottom.plot(time, error, color=_BLUE, lw=0.8)
            limit = max(
                limit, error.abs().max(), 200 * rows["soc_std"].quantile(0.9) if "soc_std" in rows else 0
            )
        labelled = dict(zip(*reversed(top.get_legend_handles_labels()), strict=True))
        top.legend(labelled.values(), labelled.keys(), loc="lower left", fontsize=8)
        top.set(ylabel="SOC (%)", ylim=(-5, 105))
        bottom.axhline(0, color=_GREY, lw=0.6)
        bottom.set(xlabel=xlabel, ylabel="Error (points)", ylim=(-1.1 * limit, 1.1 * limit))
        figure.text(0.02, 0.945, _fit_width(title, 54), fontsize=10.5, weight="bold", color=_INK)
        figure.text(0.02, 0.89, _fit_width(subtitle, 72), color=_GREY)
        return _png(figure)


def convergence_png(tunings: Mapping[str, Tuning], title: str) -> bytes:
    with _styled():
        figure = Figure(figsize=(5.4, 3.4), layout="constrained")
        axes = figure.subplots()
        lines = [
            axes.plot(one.convergence, drawstyle="steps-post", marker=".")[0] for one in tunings.values()
        ]
        axes.legend(lines, list(tunings))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set(title=_fit_width(title, 54), xlabel="Evaluations", ylabel="Best validation RMSE (points)")
        return _png(figure)


def check_plot_path(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ValueError(f"The plot {path} has no known format. End its name with .png, .svg or .pdf.")


def _draw_soc(axes: Any, time: pd.Series, rows: pd.DataFrame) -> None:
    cells = rows.filter(regex=r"^soc_\d+$")
    for cell, soc in enumerate(cells.to_numpy().T, 1):
        axes.plot(time, 100 * soc, label=f"cell {cell}" if cells.shape[1] <= 10 else None)
    colour, line, label = (_INK, "--", "pack, usable") if cells.size else (_BLUE, "-", "estimate")
    axes.plot(time, 100 * rows["soc"], color=colour, ls=line, label=label)
    _band(axes, time, 100 * rows["soc"], rows, "±2 standard deviations")
    axes.set(ylabel="SOC (%)", ylim=(-3, 103))
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def _draw_health(axes: Any, time: pd.Series, rows: pd.DataFrame) -> None:
    health = 100 * rows["soh"]
    axes.plot(time, health, color=_GREEN)
    if "soh_std" in rows:
        reach = 200 * rows["soh_std"]
        axes.fill_between(time, health - reach, health + reach, color=_GREEN, alpha=0.16, lw=0)
    axes.set(ylabel="Health (% of capacity)", ylim=(min(health.min() - 5, 85), max(health.max() + 5, 105)))


def plot_estimates(estimates: Mapping[str, pd.DataFrame], path: Path) -> None:
    """For each log, SOC and its band or each cell of a pack, and under a long log its health.

    No line crosses a row marked `gap`.
    """
    elapsed_s = {
        name: rows["time"].diff().clip(lower=0).fillna(0).cumsum() for name, rows in estimates.items()
    }
    long = [name for name, rows in estimates.items() if "soh" in rows and elapsed_s[name].max() > _LONG_LOG_S]
    with _styled(), atomic_path(path) as scratch:
        columns = int(np.ceil(np.sqrt(len(estimates) / 4)))
        n_rows = -(-len(estimates) // columns)
        figure = Figure(figsize=(8 * columns, 0.8 + (4.4 if long else 2.8) * n_rows), layout="constrained")
        places = figure.add_gridspec(n_rows, columns)
        for number, (name, table) in enumerate(estimates.items()):
            xlabel, unit_s = _time_unit(elapsed_s[name].max())
            rows = _drawable(table.assign(time=elapsed_s[name]), table["soc"])
            heights = (3, 2) if name in long else (1,)
            grid = places[number].subgridspec(len(heights), 1, height_ratios=heights)
            panels = grid.subplots(sharex=True, squeeze=False)[:, 0]
            for draw, axes in zip((_draw_soc, _draw_health), panels, strict=False):
                draw(axes, rows["time"] / unit_s, rows)
            panels[0].set_title(_fit_width(name, 65))
            panels[-1].set_xlabel(xlabel)
        figure.savefig(scratch)


def plot_log(runs: list[pd.DataFrame], title: str, path: Path, capacity_ah: float | None = None) -> None:
    """A panel for each signal of a log and its net charge, with full charges marked and gaps left open.

    A run's `label` column, its reference SOC in percent, gets a panel too.
    """
    panels = {"voltage": "Voltage (V)", "current": "Current (A)", "charge": "Net charge (Ah)"}
    panels |= {"temperature": "Temperature (°C)"} if "temperature" in runs[0] else {}
    panels |= {"label": "Reference SOC (%)"} if any("label" in run for run in runs) else {}
    with _styled(), atomic_path(path) as scratch:
        figure = Figure(figsize=(10, 2 * len(panels)), layout="constrained")
        figure.suptitle(_fit_width(title, 90))
        axes = figure.subplots(len(panels), sharex=True)
        for run in runs:
            signals = run.assign(hours=run["time"] / 3600, charge=net_charge_ah(run))
            signals["stretch"] = np.searchsorted(gap_rows(run), np.arange(len(run)), side="right")
            for panel, (name, label) in zip(axes, panels.items(), strict=True):
                known = signals.reindex(columns=["hours", "stretch", name]).dropna()
                rows = _thinned(known, known[name])
                gaps = np.flatnonzero(np.diff(rows["stretch"])) + 1
                panel.plot(*np.insert(rows[["hours", name]].to_numpy(), gaps, np.nan, axis=0).T, lw=0.8)
                panel.set_ylabel(label)
            if len(full := signals.iloc[full_charge_rows(run, capacity_ah)]):
                axes[0].legend(axes[0].plot(full["hours"], full["voltage"], "kv"), ["full charge"])
        axes[-1].set_xlabel("Time (h)")
        figure.savefig(scratch)
