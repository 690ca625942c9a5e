"""`socml inspect`: what was read from a file or a folder, and what the logs hold."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from socml._utils.diagnostic import Diagnostic, Severity, diagnostic_of
from socml._utils.text import printable
from socml.cli import _options as options
from socml.cli._terminal import complain, new_table, out, say, warn

if TYPE_CHECKING:
    import pandas as pd

_SIGNS = {
    "charge_positive": "positive charges the cell",
    "discharge_positive": "positive discharges the cell in the file; reversed",
    "unsigned": "unsigned in the file; signed row by row",
    "from_voltage": "unsigned in the file; signed by the voltage of each step",
}
_MAX_RUNS = 20


@options.with_groups(reading=options.reader_options)
def inspect(
    file: Annotated[Path, typer.Argument(help="A log, or a folder or zip of logs.", show_default=False)],
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the log to a .png, .svg or .pdf.")
    ] = None,
    capacity: options.Capacity = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Show what is read from a log: columns, units, sign, sampling, gaps, charge and warnings."""
    from socml._utils.checks import check_number
    from socml.datasets import found_logs

    check_number("--capacity", capacity, 0, above=True)
    if plot:
        from socml.reporting import check_plot_path, plot_log

        options.check_output(plot, [file])
        check_plot_path(plot)
    all_read = True
    with found_logs(file) as logs:
        if file.is_dir() or len(logs) > 1:
            runs, all_read = _show_folder(logs, capacity, reading)
        else:
            runs = _show_file(file, capacity, reading)
    if plot and runs:
        plot_log(runs, file.resolve().name, plot, capacity)
        say(f"\nWrote {plot}")
    if not all_read:
        raise typer.Exit(1)


def _show_file(file: Path, capacity_ah: float | None, reading: dict[str, Any]) -> list["pd.DataFrame"]:
    """Return the runs that were shown."""
    from socml.io import read_quietly, split_runs

    log = read_quietly(file, **reading)
    found, log.attrs = log.attrs, {}
    runs = split_runs(log)
    say(file.name, "bold")
    table = new_table(["read as", "column", "unit in the file"])
    for role in sorted(found["columns"], key=lambda role: (role != "time", role == "cells")):
        table.add_row(role, printable(found["columns"][role]), found["units"].get(role, ""))
    out.print(table)
    say(f"\nSign: {_SIGNS[found['current_sign']]}.")
    shown = []
    warnings: list[Diagnostic] = []
    for one in found["diagnostics"]:
        (say if one.severity == Severity.NOTE else warnings.append)(one)
    for run in runs[:_MAX_RUNS]:
        say(f"\nRun {run['run'].iloc[0]}" if len(runs) > 1 else "", "bold")
        labelled, labels, problems = _label(run, capacity_ah)
        for name, value in (_facts(run, capacity_ah) | ({"Labels": labels} if labels else {})).items():
            say(f"{name:<13}{value}")
        warnings += problems
        shown.append(labelled)
    if len(runs) > _MAX_RUNS:
        say(f"\n... and {len(runs) - _MAX_RUNS:,} more runs.")
    for one in warnings:
        warn(one)
    return shown


def _show_folder(
    logs: dict[str, Path], capacity_ah: float | None, reading: dict[str, Any]
) -> tuple[list["pd.DataFrame"], bool]:
    """A line for each log. Return the first runs, and whether there are logs and all were read."""
    from socml.io import NotALogError, counted, gap_rows, read_quietly, span, split_runs, warnings_of

    table = new_table(
        ["file"], ["rows", "runs", "logged", "gaps", "V", "Ah in", "Ah out", *["SOC"] * bool(capacity_ah)]
    )
    first_runs: list[pd.DataFrame] = []
    n_refused = 0
    for name, path in logs.items():
        try:
            log = read_quietly(path, **reading)
        except (ValueError, OSError) as error:
            is_log = not isinstance(error, NotALogError)
            (complain if is_log else warn)(replace(diagnostic_of(error), subject=name))
            n_refused += is_log
            continue
        warnings, log.attrs = warnings_of(log), {}
        runs, _, problems = zip(*(_label(run, capacity_ah) for run in split_runs(log)), strict=True)
        for one in dict.fromkeys(sum(problems, warnings)):
            warn(one.about(name))
        in_ah, out_ah = map(sum, zip(*map(_charge_ah, runs), strict=True))
        table.add_row(
            printable(name),
            f"{len(log):,}",
            f"{len(runs):,}",
            span(sum(map(_logged_s, runs))),
            f"{sum(len(gap_rows(run)) for run in runs):,}",
            f"{log['voltage'].min():.4g}-{log['voltage'].max():.4g}",
            f"{in_ah:.4g}",
            f"{out_ah:.4g}",
            *[_soc_range(runs)] * bool(capacity_ah),
        )
        first_runs += runs[: _MAX_RUNS - len(first_runs)]
    if table.row_count:
        out.print(table)
    say(f"\nRead {table.row_count:,} of {counted(len(logs), 'file')}. Inspect one to see its columns.")
    return first_runs, table.row_count > 0 and not n_refused


def _label(run: "pd.DataFrame", capacity_ah: float | None) -> tuple["pd.DataFrame", str, list[Diagnostic]]:
    """The run with the labels that `fit` would give it, in percent; a summary of them; and any problems."""
    from socml.io import NoAnchorError, label_run

    if capacity_ah is None:
        return run, "", []
    try:
        soc, anchor, warnings = label_run(run, capacity_ah, None)
    except NoAnchorError:
        return run, "none: nothing anchors the SOC, so fit will ask for --initial-soc or --soc-column", []
    except ValueError as error:
        return run, "none", [diagnostic_of(error)]
    run = run.assign(label=100 * soc)
    return run, f"SOC {_soc_range([run])}, anchored at {anchor}", warnings


def _soc_range(runs: Sequence["pd.DataFrame"]) -> str:
    labels = [run["label"] for run in runs if "label" in run]
    if len(labels) < len(runs):
        return "no anchor"
    return f"{min(soc.min() for soc in labels):.0f} to {max(soc.max() for soc in labels):.0f}%"


def _logged_s(run: "pd.DataFrame") -> float:
    from socml.io import gap_rows

    steps = run["time"].diff()
    return steps.sum() - steps.iloc[gap_rows(run)].sum()


def _charge_ah(run: "pd.DataFrame") -> tuple[float, float]:
    """The charge that went in, and the charge that came out."""
    import numpy as np

    from socml.io import net_charge_ah

    moved = np.diff(net_charge_ah(run))
    return moved[moved > 0].sum(), abs(moved[moved < 0].sum())


def _facts(run: "pd.DataFrame", capacity_ah: float | None) -> dict[str, str]:
    import numpy as np

    from socml.io import full_charge_rows, gap_rows, listed, span

    time, gaps = run["time"].to_numpy(), gap_rows(run)
    facts = {"Rows": f"{len(run):,}", "Duration": span(time[-1] - time[0])}
    facts["Duration"] += f", of which {span(_logged_s(run))} logged" if len(gaps) else ""
    if "timestamp" in run and len(stamps := run["timestamp"].dropna()):
        facts["Dates"] = (
            f"{stamps.iloc[0].isoformat(' ', 'seconds')} to {stamps.iloc[-1].isoformat(' ', 'seconds')}"
        )
    if len(steps := np.delete(np.diff(time), gaps - 1)):
        facts["Sampling"] = (
            f"every {span(np.median(steps))} (median), from {span(steps.min())} to {span(steps.max())}"
        )
    where = [f"{span(time[row] - time[row - 1])} at {span(time[row - 1])}" for row in gaps]
    facts["Gaps"] = f"{len(where):,}: {listed(where, quote=False)}" if where else "none"
    for name, unit in (("current", "A"), ("voltage", "V"), ("temperature", "°C")):
        known = name in run and run[name].notna().any()
        facts[name.title()] = (
            f"{run[name].min():.4g} to {run[name].max():.4g} {unit}" if known else "not logged"
        )
    in_ah, out_ah = _charge_ah(run)
    facts["Charge"] = (
        f"{in_ah:.4g} Ah in, {out_ah:.4g} Ah out (by the {'counters' if 'charge_ah' in run else 'current'})"
    )
    if capacity_ah:
        facts["Current"] += f", up to {run['current'].abs().max() / capacity_ah:.2g} C"
        facts["Charge"] += f": {in_ah / capacity_ah:.0%} and {out_ah / capacity_ah:.0%} of the capacity"
    full = [span(time[row]) for row in full_charge_rows(run, capacity_ah)]
    none = "none (a log that starts full can still be labelled)"
    facts["Full charges"] = f"{len(full):,}: at {listed(full, quote=False)}" if full else none
    return facts
