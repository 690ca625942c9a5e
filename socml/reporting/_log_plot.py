"""The plot of a log's signals, as they were read."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from socml._utils.files import atomic_path
from socml.io import full_charge_rows, gap_rows, net_charge_ah
from socml.reporting._drawing import shortened, styled, thinned


def plot_log(runs: list[pd.DataFrame], title: str, path: Path, capacity_ah: float | None = None) -> None:
    """A panel for each signal of a log and its net charge, with full charges marked and gaps left open.

    A run's `label` column, its reference SOC in percent, gets a panel too.
    """
    panels = {"voltage": "Voltage (V)", "current": "Current (A)", "charge": "Net charge (Ah)"}
    panels |= {"temperature": "Temperature (°C)"} if "temperature" in runs[0] else {}
    panels |= {"label": "Reference SOC (%)"} if any("label" in run for run in runs) else {}
    with styled(), atomic_path(path) as scratch:
        figure = Figure(figsize=(10, 2 * len(panels)), layout="constrained")
        figure.suptitle(shortened(title, 90))
        axes = figure.subplots(len(panels), sharex=True)
        for run in runs:
            signals = run.assign(hours=run["time"] / 3600, charge=net_charge_ah(run))
            signals["stretch"] = np.searchsorted(gap_rows(run), np.arange(len(run)), side="right")
            for panel, (name, label) in zip(axes, panels.items(), strict=True):
                known = signals.reindex(columns=["hours", "stretch", name]).dropna()
                rows = thinned(known, known[name])
                gaps = np.flatnonzero(np.diff(rows["stretch"])) + 1
                panel.plot(*np.insert(rows[["hours", name]].to_numpy(), gaps, np.nan, axis=0).T, lw=0.8)
                panel.set_ylabel(label)
            if len(full := signals.iloc[full_charge_rows(run, capacity_ah)]):
                axes[0].legend(axes[0].plot(full["hours"], full["voltage"], "kv"), ["full charge"])
        axes[-1].set_xlabel("Time (h)")
        figure.savefig(scratch)
