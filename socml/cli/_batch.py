"""`socml predict` on files that each start afresh."""

import sys
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import pandas as pd

from socml._utils.text import printable
from socml.cli._progress import Stages
from socml.cli._terminal import err, say
from socml.estimators import Question
from socml.experiment import estimate_log, gaps_in
from socml.io import Output, as_table, read_log
from socml.reporting import plot_estimates

PLOTTED = r"^(time|so[ch](_std|_\d+)?)$"


def predict_files(
    model: Any,
    files: list[Path],
    reading: Mapping[str, Any],
    forecast: Question,
    out: Path | None,
    plot: Path | None,
) -> None:
    """Write one table. With several files, its first column names the file."""
    names, plotted, results = list(dict.fromkeys(map(str, files))), {}, []
    with closing(Output(out)) as output, Stages() as stages:
        for name in names:
            stages.begin(f"Reading {name}")
            log = read_log(name, **reading)
            stages.begin(f"Estimating {name}", len(log))
            ends, kept = [], []
            for chunk in estimate_log(model, log, name, forecast):
                if len(names) > 1:
                    chunk.insert(0, "file", printable(name))
                output.add(as_table(chunk))
                ends += chunk["soc"].iloc[[0, -1]].tolist()
                if plot:
                    kept.append(chunk.filter(regex=PLOTTED))
                stages.advance(len(chunk))
            results.append(describe(name, len(log), ends[0], ends[-1]))
            if plot:
                plotted[name] = pd.concat(kept).assign(gap=gaps_in(log))
        # Rows that scroll by are of no use to someone who asked for a plot.
        if out or not (plot and sys.stdout.isatty()):
            write(output, stages)
        if plot:
            stages.begin(f"Drawing {plot}")
            plot_estimates(plotted, plot)
    for result in results:
        say(result, console=err)
    tell_written(out, plot)


def describe(name: str, n_rows: int, first_soc: float, last_soc: float) -> str:
    return f"{name}: {n_rows:,} rows, SOC {first_soc:.1%} at the start and {last_soc:.1%} at the end"


def write(output: Output, stages: Stages) -> None:
    if output.path is None and sys.stdout.isatty():
        stages.hide()
    stages.begin(f"Writing {output.path or 'CSV'}", output.n_rows)
    output.write(stages.advance)


def tell_written(*paths: Path | None) -> None:
    if any(paths):
        *others, last = map(str, filter(None, paths))
        say(f"Wrote {', '.join(others)}{' and ' * bool(others)}{last}.", "bold", err)
