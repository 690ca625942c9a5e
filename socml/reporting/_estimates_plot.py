"""The plot of a model's estimates on a user's logs."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from socml._utils.files import atomic_path
from socml.reporting._drawing import (
    BLUE,
    GREEN,
    INK,
    drawable,
    shade_uncertainty,
    shortened,
    styled,
    time_unit,
)

_LONG_LOG_S = 86_400.0


def _draw_soc(axes: Any, time: pd.Series, rows: pd.DataFrame) -> None:
    cells = rows.filter(regex=r"^soc_\d+$")
    for cell, soc in enumerate(cells.to_numpy().T, 1):
        axes.plot(time, 100 * soc, label=f"cell {cell}" if cells.shape[1] <= 10 else None)
    colour, line, label = (INK, "--", "pack, usable") if cells.size else (BLUE, "-", "estimate")
    axes.plot(time, 100 * rows["soc"], color=colour, ls=line, label=label)
    shade_uncertainty(axes, time, 100 * rows["soc"], rows, "±2 standard deviations")
    axes.set(ylabel="SOC (%)", ylim=(-3, 103))
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def _draw_health(axes: Any, time: pd.Series, rows: pd.DataFrame) -> None:
    health = 100 * rows["soh"]
    axes.plot(time, health, color=GREEN)
    if "soh_std" in rows:
        half_width = 200 * rows["soh_std"]
        axes.fill_between(time, health - half_width, health + half_width, color=GREEN, alpha=0.16, lw=0)
    axes.set(ylabel="Health (% of capacity)", ylim=(min(health.min() - 5, 85), max(health.max() + 5, 105)))


def plot_estimates(estimates: Mapping[str, pd.DataFrame], path: Path) -> None:
    """For each log, SOC and its uncertainty or each cell of a pack, and under a long log its health.

    No line crosses a row marked `gap`.
    """
    elapsed_s = {
        name: rows["time"].diff().clip(lower=0).fillna(0).cumsum() for name, rows in estimates.items()
    }
    long = [name for name, rows in estimates.items() if "soh" in rows and elapsed_s[name].max() > _LONG_LOG_S]
    with styled(), atomic_path(path) as scratch:
        columns = int(np.ceil(np.sqrt(len(estimates) / 4)))
        n_rows = -(-len(estimates) // columns)
        figure = Figure(figsize=(8 * columns, 0.8 + (4.4 if long else 2.8) * n_rows), layout="constrained")
        places = figure.add_gridspec(n_rows, columns)
        for number, (name, table) in enumerate(estimates.items()):
            xlabel, unit_s = time_unit(elapsed_s[name].max())
            rows = drawable(table.assign(time=elapsed_s[name]), table["soc"])
            heights = (3, 2) if name in long else (1,)
            grid = places[number].subgridspec(len(heights), 1, height_ratios=heights)
            panels = grid.subplots(sharex=True, squeeze=False)[:, 0]
            for draw, axes in zip((_draw_soc, _draw_health), panels, strict=False):
                draw(axes, rows["time"] / unit_s, rows)
            panels[0].set_title(shortened(name, 65))
            panels[-1].set_xlabel(xlabel)
        figure.savefig(scratch)
