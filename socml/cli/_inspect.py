"""`socml inspect`: what was read from a file, and what the log holds."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from socml._text import printable
from socml.cli import _options as options
from socml.cli._terminal import new_table, out, say, warn

if TYPE_CHECKING:
    import pandas as pd

_SIGNS = {
    "charge_positive": "positive charges the cell",
    "discharge_positive": "positive discharges the cell in the file; reversed",
    "unsigned": "unsigned in the file; signed row by row",
    "from_voltage": "unsigned in the file; signed by the voltage of each step",
}
_MOST_RUNS = 20


def inspect(
    file: Annotated[Path, typer.Argument(help="A cycler's export or a BMS log.", show_default=False)],
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the log to a .png, .svg or .pdf.")
    ] = None,
    columns: options.Columns = None,
    units: options.Units = None,
    current_sign: options.CurrentSign = None,
    sheet: options.Sheet = None,
    temperature: options.Temperature = None,
) -> None:
    """Show what is read from a log: columns, units, sign, sampling, charge and warnings."""
    if plot:
        from socml.experiment import check_plot_path, plot_log

        options.check_output(plot, [file])
        check_plot_path(plot)
    from socml.io import read_quietly, split_runs

    log = read_quietly(file, **options.reader_options(columns, units, current_sign, sheet, temperature))
    found, runs = log.attrs, split_runs(log)
    say(file.name, "bold")
    table = new_table(["read as", "column", "unit in the file"])
    for role in sorted(found["columns"], key=lambda role: role != "time"):
        table.add_row(role, printable(found["columns"][role]), found["units"].get(role, ""))
    out.print(table)
    say(f"\nSign: {_SIGNS[found['current_sign']]}.")
    for note in found["notes"]:
        say(note)
    for run in runs[:_MOST_RUNS]:
        say(f"\nRun {run['run'].iloc[0]}" if len(runs) > 1 else "", "bold")
        for name, value in _facts(run).items():
            say(f"{name:<13}{value}")
    if len(runs) > _MOST_RUNS:
        say(f"\n... and {len(runs) - _MOST_RUNS:,} more runs.")
    for sentence in found["warnings"]:
        warn(sentence)
    if plot:
        plot_log(runs[:_MOST_RUNS], file.name, plot)
        say(f"\nWrote {plot}")


def _span(seconds: float) -> str:
    return f"{seconds / 3600:,.2f} h" if seconds >= 3600 else f"{seconds:.4g} s"


def _facts(run: "pd.DataFrame") -> dict[str, str]:
    import numpy as np

    from socml.io import full_charge_rows, listed, net_charge_ah

    time = run["time"].to_numpy()
    steps, moved = np.diff(time), np.diff(net_charge_ah(run))
    facts = {"Rows": f"{len(run):,}", "Duration": _span(time[-1] - time[0])}
    if len(steps):
        facts["Sampling"] = (
            f"every {_span(np.median(steps))} (median), from {_span(steps.min())} to {_span(steps.max())}"
        )
        # A change of logging rate is no gap: a gap is far longer than the steps on both its sides.
        around = np.maximum(np.maximum(np.r_[0, steps[:-1]], np.r_[steps[1:], 0]), np.quantile(steps, 0.9))
        gaps = [f"{_span(steps[k])} at {_span(time[k])}" for k in np.flatnonzero(steps > 10 * around)]
        facts["Gaps"] = f"{len(gaps):,}: {listed(gaps, quote=False)}" if gaps else "none"
    for name, unit in (("current", "A"), ("voltage", "V"), ("temperature", "°C")):
        known = name in run and run[name].notna().any()
        facts[name.title()] = (
            f"{run[name].min():.4g} to {run[name].max():.4g} {unit}" if known else "not logged"
        )
    source = "counters" if "charge_ah" in run else "current"
    facts["Charge"] = (
        f"{moved[moved > 0].sum():.4g} Ah in, {abs(moved[moved < 0].sum()):.4g} Ah out (by the {source})"
    )
    full = [_span(time[row]) for row in full_charge_rows(run)]
    none = "none (a log that starts full can still be labelled)"
    facts["Full charges"] = f"{len(full):,}: at {listed(full, quote=False)}" if full else none
    return facts
