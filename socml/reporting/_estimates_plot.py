"""Plots of a model's estimates on a user's logs. Each panel is a function, which plots and reports share."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.figure import Figure

from socml._utils.files import atomic_path
from socml.reporting._drawing import BLUE, GREEN, GREY, INK, as_png, drawable, shortened, styled, time_unit

Panel = Callable[[Any, pd.DataFrame], None]

_ORANGE, _RED = "#d9822b", "#c23b3b"
_LONG_LOG_S = 86_400.0
_MAX_CELLS_NAMED, _MAX_DOTS, _STATUS_BINS = 10, 3000, 600
_LEGEND = {"borderaxespad": 0.1, "fontsize": 8, "handlelength": 1.2, "columnspacing": 1.0}
_UNCERTAINTY = "±2 standard deviations"
# A clock that was never set counts from 1970.
_FIRST_REAL_YEAR = 1990


def _lines(axes: Any, rows: pd.DataFrame, name: str, scale: float, **style: Any) -> None:
    shown = drawable(rows[["x", "gap", name]], rows[name].ffill().fillna(0))
    axes.plot(shown["x"], scale * shown[name], **style)


def _estimate(axes: Any, rows: pd.DataFrame, name: str, scale: float, colour: str, label: str = "") -> None:
    """A line, and its uncertainty if the model gives one."""
    _lines(axes, rows, name, scale, color=colour, label=label or None, zorder=3)
    if (std := f"{name}_std") in rows:
        shown = drawable(rows[["x", "gap", name, std]], rows[name].fillna(0))
        low, high = (scale * (shown[name] + n_std * shown[std]) for n_std in (-2, 2))
        axes.fill_between(shown["x"], low, high, color=colour, alpha=0.18, lw=0, label=label and _UNCERTAINTY)


def _width_in(axes: Any) -> float:
    return axes.figure.bbox.width / axes.figure.dpi


def _legend(axes: Any) -> None:
    columns = 2 if _width_in(axes) < 6 else 4
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, **_LEGEND)


def _shade_status(axes: Any, rows: pd.DataFrame) -> None:
    """Shade at least a pixel or two, so that a short span stays visible in a long log."""
    if "status" in rows and rows["status"].any():
        x = rows["x"].to_numpy()
        counts, edges = np.histogram(x[rows["status"] != 0], _STATUS_BINS, (x.min(), x.max()))
        firsts, ends = (
            edges[np.flatnonzero(np.diff(counts > 0, prepend=False, append=False))].reshape(-1, 2).T
        )
        style = {"color": _RED, "alpha": 0.15, "lw": 0, "transform": axes.get_xaxis_transform()}
        axes.broken_barh(list(zip(firsts, ends - firsts, strict=True)), (0, 1), label="not reliable", **style)


def soc_panel(axes: Any, rows: pd.DataFrame) -> None:
    cells = rows.filter(regex=r"^soc_\d+$").columns
    for cell, name in enumerate(cells, 1):
        _lines(axes, rows, name, 100, label=f"cell {cell}" if len(cells) <= _MAX_CELLS_NAMED else None)
    if len(cells):
        _lines(axes, rows, "soc", 100, color=INK, ls="--", label="pack, usable")
    else:
        _estimate(axes, rows, "soc", 100, BLUE, "estimate")
    if "bms_soc" in rows:
        _lines(axes, rows, "bms_soc", 100, color=_ORANGE, label="BMS")
    _shade_status(axes, rows)
    axes.set(ylabel="SOC (%)", ylim=(-3, 103))
    _legend(axes)


def difference_panel(axes: Any, rows: pd.DataFrame) -> None:
    difference = rows["bms_soc"] - rows["soc"]
    _estimate(axes, rows.filter(["x", "gap", "soc_std"]).assign(soc=0.0), "soc", 100, BLUE)
    _lines(axes, rows[["x", "gap"]].assign(difference=difference), "difference", 100, color=_ORANGE)
    limit = np.fmax(110 * difference.abs().max(), 5)
    axes.set(ylabel="BMS - estimate (points)", ylim=(-limit, limit))


def current_panel(axes: Any, rows: pd.DataFrame) -> None:
    _lines(axes, rows, "current", 1, color=GREY, lw=0.7)
    axes.set(ylabel="Current (A)")


def voltage_panel(axes: Any, rows: pd.DataFrame) -> None:
    _lines(axes, rows, "voltage", 1, color=INK, lw=0.7)
    axes.set(ylabel="Voltage (V)")


def health_column(rows: pd.DataFrame) -> str | None:
    """Health against the nameplate if that is known, and otherwise against the capacity that was fitted."""
    return next((name for name in ("rated_soh", "soh") if name in rows and rows[name].notna().any()), None)


def health_panel(axes: Any, rows: pd.DataFrame) -> None:
    name = str(health_column(rows))
    _estimate(axes, rows, name, 100, GREEN)
    limits = min(100 * rows[name].min() - 5, 85), max(100 * rows[name].max() + 5, 105)
    axes.set(ylabel=f"Health (% of {'rated' if name == 'rated_soh' else 'fitted'})", ylim=limits)


def _in_thousands(values: pd.Series, unit: str) -> tuple[float, str]:
    return (1e-3, f"k{unit}") if values.abs().max() > 2000 else (1.0, unit)


def _energy_panel(axes: Any, rows: pd.DataFrame) -> None:
    scale, unit = _in_thousands(rows["remaining_wh"], "Wh")
    _estimate(axes, rows, "remaining_wh", scale, BLUE)
    axes.set(ylabel=f"Energy left ({unit})", ylim=(0, None))


def _time_left_panel(axes: Any, rows: pd.DataFrame) -> None:
    """Dots, since there is a time to empty only under load. A light load gives times far off the scale."""
    known = rows[["x", "time_to_empty_s"]][np.isfinite(rows["time_to_empty_s"])]
    known = known.iloc[:: len(known) // _MAX_DOTS + 1]
    top_s = 1.5 * known["time_to_empty_s"].quantile(0.9) if known["time_to_empty_s"].any() else 3600.0
    unit, unit_s = ("h", 3600) if top_s > 7200 else ("min", 60)
    axes.scatter(known["x"], known["time_to_empty_s"] / unit_s, s=3, color=BLUE, lw=0)
    axes.set(ylabel=f"Time to empty ({unit})", ylim=(0, max(top_s, 60) / unit_s))


def _power_panel(axes: Any, rows: pd.DataFrame, has_current_limit: bool) -> None:
    scale, unit = _in_thousands(rows["max_discharge_w"], "W")
    remark = "" if has_current_limit else ", both with no current limit"
    _lines(axes, rows, "max_discharge_w", scale, color=BLUE, lw=0.7, label="discharge")
    _lines(axes, rows, "max_charge_w", scale, color=GREEN, lw=0.7, label=f"charge{remark}")
    axes.set(ylabel=f"Power limit ({unit})", ylim=(0, None))
    _legend(axes)


def forecast_panels(rows: pd.DataFrame, has_current_limit: bool) -> list[Panel]:
    power_panel = partial(_power_panel, has_current_limit=has_current_limit)
    return [_energy_panel, _time_left_panel, power_panel] if "remaining_wh" in rows else []


def _elapsed_s(rows: pd.DataFrame) -> pd.Series:
    return rows["time"].diff().clip(lower=0).fillna(0).cumsum()


def _time_axis(rows: pd.DataFrame) -> tuple[Any, str | None]:
    """Each row's place on the axis, and the axis's label. Without a label, the places are dates."""
    if "timestamp" in rows and (is_set := rows["timestamp"].dt.year >= _FIRST_REAL_YEAR).any():
        stamps = rows["timestamp"].where(is_set).ffill().bfill()
        if stamps.is_monotonic_increasing and stamps.iloc[0] < stamps.iloc[-1]:
            return dates.date2num(stamps.dt.tz_localize(None).to_numpy()), None
    elapsed_s = _elapsed_s(rows)
    label, unit_s = time_unit(elapsed_s.max())
    return elapsed_s / unit_s, label


def _draw(place: Any, rows: pd.DataFrame, panels: Sequence[Panel]) -> None:
    """Stack the panels on one time axis. No line crosses a row that is marked `gap`."""
    x, label = _time_axis(rows)
    rows = rows.assign(x=x)
    column = place.subplots(len(panels), sharex=True, squeeze=False, height_ratios=_heights(panels))[:, 0]
    for panel, axes in zip(panels, column, strict=True):
        panel(axes, rows)
    if label:
        axes.set_xlabel(label)
    else:
        locator = dates.AutoDateLocator(minticks=2, maxticks=max(int(_width_in(axes)), 5))
        axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    place.align_ylabels(column)


def _heights(panels: Sequence[Panel]) -> list[float]:
    """In inches."""
    return [2.7 if panel is soc_panel else 1.7 for panel in panels]


def panels_png(rows: pd.DataFrame, panels: Sequence[Panel], width_in: float) -> bytes:
    with styled():
        figure = Figure(figsize=(width_in, 0.4 + sum(_heights(panels))), layout="constrained")
        _draw(figure, rows, panels)
        return as_png(figure)


def plot_estimates(
    estimates: Mapping[str, pd.DataFrame], path: Path, has_current_limit: bool = False
) -> None:
    """For each log: SOC, the health if the log is longer than a day, and the forecast if it has one."""
    panels_of: dict[str, list[Panel]] = {}
    for name, rows in estimates.items():
        shows_health = health_column(rows) and _elapsed_s(rows).max() > _LONG_LOG_S
        health = [health_panel] if shows_health else []
        panels_of[name] = [soc_panel, *health, *forecast_panels(rows, has_current_limit)]
    n_columns = int(np.ceil(np.sqrt(len(estimates) / 4)))
    n_rows = -(-len(estimates) // n_columns)
    height_in = 0.9 + max(sum(_heights(panels)) for panels in panels_of.values())
    with styled(), atomic_path(path) as scratch:
        figure = Figure(figsize=(8 * n_columns, height_in * n_rows), layout="constrained")
        places = figure.subfigures(n_rows, n_columns, squeeze=False).flat
        for place, (name, rows) in zip(places, estimates.items(), strict=False):
            _draw(place, rows, panels_of[name])
            place.suptitle(shortened(name, 80), x=0.01, ha="left", fontsize=10, weight="bold")
        figure.savefig(scratch)
