"""The tables and sentences that `compare` and `fit` print."""

import numpy as np
from rich.text import Text

from socml.cli._terminal import complain, new_table, out, say, suggest, warn
from socml.experiment import ERRORS, FAULTS, UNITS, Cells, Comparison, Result

_BAR_WIDTH = 12


def _heading(text: str, cells: Cells) -> None:
    say(f"\n{text}{' (simulated data)' if cells.simulated else ''}", "bold")


def _points(metrics: dict[str, float], names: list[str] | tuple[str, ...]) -> list[str]:
    return [f"{metrics[name]:.2f}" for name in names]


def print_data(cells: Cells) -> None:
    runs = f"{len(cells.runs)} run{'s' if len(cells.runs) > 1 else ''}"
    say(f"{cells.title}: {runs}, {len(cells.soc):,} rows", "bold")
    for note in cells.notes:
        say(note, "dim")


def print_cases(results: dict[str, Result], cells: Cells) -> None:
    _heading("Held-out errors", cells)
    table = new_table(["Model", "Cycle"], ["°C", "RMSE", "MAE", "MAPE", "Max"])
    for name, result in results.items():
        table.add_section()
        for case in result.cases:
            celsius = "-" if np.isnan(case.temperature) else f"{case.temperature:g}"
            table.add_row(name, case.cycle, celsius, *_points(case.metrics, ERRORS))
    out.print(table)
    say(UNITS, "dim")


def _print_faults(results: dict[str, Result], cells: Cells) -> None:
    _heading("RMSE under faults", cells)
    table = new_table(["Model"], ["clean", *(name.replace("_", "\n") for name in FAULTS)])
    for name, result in results.items():
        table.add_row(name, *_points(result.metrics, ["rmse", *(f"rmse_{fault}" for fault in FAULTS)]))
    out.print(table)


def _print_ranking(results: dict[str, Result], done: Comparison) -> None:
    _heading("Ranking", done.plan.cells)
    headers = {"rmse_all_conditions": "With\nfaults"} if done.plan.faults else {}
    headers |= {"rmse": "RMSE", "mae": "MAE", "max_error": "Max"}
    table = new_table(["Model", ""], [*headers.values(), "Fit\ns", "Predict\nµs/row", "File\nMB"])
    table.columns[1].no_wrap = True
    longest = max(result.metrics[done.ranked_by] for result in results.values()) or 1
    best = done.recommended()
    for name, result in results.items():
        length = max(1, round(_BAR_WIDTH * result.metrics[done.ranked_by] / longest))
        table.add_row(
            name,
            Text(("#" if out.options.ascii_only else "━") * length, "" if name == best else "dim"),
            *_points(result.metrics, [*headers, "fit_s", "predict_us_per_row", "size_mb"]),
            style="bold green" if name == best else None,
        )
    out.print(table)


def print_comparison(done: Comparison) -> None:
    results = {name: done.results[name] for name in done.ranking().index}
    best = done.recommended()
    print_cases(results, done.plan.cells)
    if done.plan.faults:
        _print_faults(results, done.plan.cells)
    for message in done.warnings():
        warn(message)
    for name, reason in done.failures.items():
        complain(f"{name} failed. {reason}")
    _print_ranking(results, done)
    say(f"\nUse {best}.", "bold green")
    for reason in done.reasons():
        say(f"- {reason}")
    say(f"\nThe report is {done.report_path}. Next:", "bold")
    suggest("ui")
    if done.plan.cells.simulated:
        suggest("compare", "my_logs/", "--capacity", "2.0")
    suggest("predict", done.model_path(best), "drive.csv", "-o", "soc.csv", "--plot", "soc.png")
