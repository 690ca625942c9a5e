"""What all plots share. None uses pyplot, so none needs a screen or changes a user's figures."""

import io
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from socml._utils.text import printable

BLUE, GREEN, INK, GREY = "#1f6fd0", "#1b8457", "#1c2430", "#5d6878"
_STYLE = {
    "text.parse_math": False,  # a file name may hold dollar signs
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#b8c0cc",
    "axes.labelcolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.xmargin": 0.01,
    "grid.color": "#edf0f4",
    "xtick.color": GREY,
    "ytick.color": GREY,
    "legend.frameon": False,
    "lines.linewidth": 1.1,
    "savefig.dpi": 130,
}
_BUCKETS = 700
_TIME_UNITS = ("Time (days)", 86_400.0), ("Time (h)", 3600.0), ("Time (min)", 60.0)
_STYLE_LOCK = threading.Lock()  # the style is global, and a Dask worker has threads


@contextmanager
def styled() -> Iterator[None]:
    with _STYLE_LOCK, matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def as_png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png")
    return buffer.getvalue()


def shortened(text: str, width: int) -> str:
    """Shorten in the middle, because the end says whether the data are simulated."""
    text = printable(text).replace("\n", " ")
    return text if len(text) <= width else f"{text[: width // 2]}…{text[1 - width // 2 :]}"


def thinned(rows: pd.DataFrame, values: pd.Series) -> pd.DataFrame:
    """Keep the rows with the lowest and the highest value in each pixel's width, so that no spike is lost."""
    if len(rows) <= 2 * _BUCKETS:
        return rows
    buckets = values.reset_index(drop=True).groupby(np.arange(len(rows)) * _BUCKETS // len(rows))
    return rows.iloc[np.unique(np.r_[0, buckets.idxmin(), buckets.idxmax(), len(rows) - 1])]


def drawable(rows: pd.DataFrame, values: pd.Series) -> pd.DataFrame:
    """Thin the rows, and put a blank one in each `gap`, so that no line is drawn across it."""
    rows = rows.reset_index(drop=True)
    after = np.flatnonzero(rows["gap"][1:]) + 1 if "gap" in rows else np.zeros(0, int)
    kept = np.unique(np.r_[thinned(rows, values).index, after - 1, after])
    return rows.select_dtypes("number").loc[kept].reindex(np.sort(np.r_[kept, after - 0.5]))


def time_unit(span_s: float) -> tuple[str, float]:
    """The axis's label, and the seconds in the largest unit of which the span holds several."""
    return next((unit for unit in _TIME_UNITS if span_s >= 5 * unit[1]), _TIME_UNITS[-1])


def shade_uncertainty(
    axes: Any, time: pd.Series, centre: Any, rows: pd.DataFrame, label: str | None = None
) -> None:
    if "soc_std" in rows:
        half_width = 200 * rows["soc_std"]
        axes.fill_between(
            time, centre - half_width, centre + half_width, color=BLUE, alpha=0.16, lw=0, label=label
        )


def check_plot_path(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ValueError(f"The plot {path} has no known format. End its name with .png, .svg or .pdf.")
