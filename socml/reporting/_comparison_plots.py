"""The plots of a comparison, as PNG bytes."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from socml.reporting._drawing import (
    BLUE,
    GREY,
    INK,
    as_png,
    drawable,
    shade_uncertainty,
    shortened,
    styled,
    time_unit,
)


def case_png(traces: list[pd.DataFrame], title: str, subtitle: str) -> bytes:
    """Estimate, reference and error of held-out runs, laid end to end."""
    with styled():
        figure = Figure(figsize=(5.4, 3.8))
        margins = {"left": 0.12, "right": 0.98, "top": 0.85, "bottom": 0.12, "hspace": 0.1}
        top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 2), gridspec_kw=margins)
        elapsed_s, limit = 0.0, 0.05
        xlabel, unit_s = time_unit(sum(trace["time"].max() - trace["time"].min() for trace in traces))
        for trace in traces:
            rows = drawable(trace, trace["soc"] - trace["reference"])
            time = (rows["time"] - trace["time"].min() + elapsed_s) / unit_s
            elapsed_s, error = unit_s * time.max(), 100 * (rows["soc"] - rows["reference"])
            top.plot(time, 100 * rows["soc"], color=BLUE, lw=1.5, label="estimate")
            top.plot(time, 100 * rows["reference"], color=INK, lw=0.8, ls=(0, (4, 2)), label="reference")
            shade_uncertainty(top, time, 100 * rows["soc"], rows, "±2 standard deviations")
            shade_uncertainty(bottom, time, 0, rows)
            bottom.plot(time, error, color=BLUE, lw=0.8)
            limit = max(
                limit, error.abs().max(), 200 * rows["soc_std"].quantile(0.9) if "soc_std" in rows else 0
            )
        labelled = dict(zip(*reversed(top.get_legend_handles_labels()), strict=True))
        top.legend(labelled.values(), labelled.keys(), loc="lower left", fontsize=8)
        top.set(ylabel="SOC (%)", ylim=(-5, 105))
        bottom.axhline(0, color=GREY, lw=0.6)
        bottom.set(xlabel=xlabel, ylabel="Error (points)", ylim=(-1.1 * limit, 1.1 * limit))
        figure.text(0.02, 0.945, shortened(title, 54), fontsize=10.5, weight="bold", color=INK)
        figure.text(0.02, 0.89, shortened(subtitle, 72), color=GREY)
        return as_png(figure)


def convergence_png(curves: Mapping[str, pd.Series], title: str, measure: str) -> bytes:
    """Each search's best validation result, an "rmse" or a "score", by the number of evaluations."""
    label = "Best validation RMSE (points)" if measure == "rmse" else "Best validation score"
    with styled():
        figure = Figure(figsize=(5.4, 3.4), layout="constrained")
        axes = figure.subplots()
        lines = [axes.plot(curve, drawstyle="steps-post", marker=".")[0] for curve in curves.values()]
        axes.legend(lines, list(curves))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set(title=shortened(title, 54), xlabel="Evaluations", ylabel=label)
        return as_png(figure)
