"""The tables and sentences that `compare` and `fit` print."""

import numpy as np

from socml.cli._terminal import as_text, complain, new_table, out, say, suggest, warn
from socml.estimators import SOCEstimator
from socml.experiment import CONDITIONS, ERRORS, UNITS, Cells, Comparison, Result


def _heading(text: str, cells: Cells) -> None:
    say(
        f"\n{text}{' (simulated data)' * cells.simulated}{' (model-labelled)' * cells.model_labelled}", "bold"
    )


def _points(metrics: dict[str, float], names: list[str] | tuple[str, ...]) -> list[str]:
    return [f"{metrics[name]:.2f}" for name in names]


def print_data(title: str, n_runs: int, n_rows: int, notes: list[str]) -> None:
    say(f"{title}: {n_runs} run{'s' if n_runs > 1 else ''}, {n_rows:,} rows", "bold")
    for note in notes:
        say(note, "dim")


def print_cells(cells: Cells) -> None:
    print_data(cells.title, len(cells.runs), len(cells.soc), cells.notes)


def print_basis(model: SOCEstimator) -> None:
    """What a model that was fitted without labels is based on."""
    report = model.report_
    if report["soc_range"] is None:  # The fit has warned that this is the datasheet's model.
        return
    celsius = report["temperature_range"]
    found_ah, rated_ah = model.capacity_ah_, model.get_params()["capacity_ah"]
    facts = {
        "Cells in series": f"{report['series']:g}",
        "Capacity": f"{found_ah:.4g} Ah, which is {found_ah / rated_ah:.0%} of the rated {rated_ah:g} Ah",
        "SOC is anchored on": report["anchor"],
        "SOC covered": "{:.0%} to {:.0%}".format(*report["soc_range"]),
        "Temperatures covered": "{:.0f} to {:.0f} °C".format(*celsius) if celsius else "none logged",
        "Held-out voltage error": f"{1000 * report['voltage_rmse_v'] / report['series']:.1f} mV a cell, RMS",
        "Typical uncertainty": f"±{200 * report['soc_std']:.1f} points of SOC (two standard deviations)",
    }
    say("\nFitted without labels, so the error in SOC is not known", "bold")
    for name, fact in facts.items():
        say(f"  {name + ':':24}{fact}")
    say(f"What would help most: {report['advice']}\n")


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
    _heading("RMSE in each condition", cells)
    table = new_table(["Model"], [name.replace(" ", "\n") for name in CONDITIONS])
    for name, result in results.items():
        table.add_row(name, *_points(result.metrics, list(CONDITIONS.values())))
    out.print(table)


def _print_ranking(done: Comparison) -> None:
    _heading("Ranking", done.plan.cells)
    headers = {"rmse_worst": "Worst", **({"rmse": "Clean"} if done.plan.faults else {})}
    headers |= {"fit_s": "Fit\ns", "predict_us_per_row": "Predict\nµs/row", "size_mb": "File\nMB"}
    table = new_table(["", "Model"], ["Mean\nRMSE", "Behind", *headers.values()])
    standings = done.standings()
    for name, figures in done.ranking().iterrows():
        (place, behind), (mean, *rest) = standings[name], _points(figures, [done.ranked_by, *headers])
        table.add_row(place, name, mean, behind, *rest, style=None if table.rows else "bold green")
    out.print(table)
    say(done.method(), "dim")


def print_comparison(done: Comparison) -> None:
    results = {name: done.results[name] for name in done.ranking().index}
    best = done.recommended()
    print_cases(results, done.plan.cells)
    if done.plan.faults:
        _print_faults(results, done.plan.cells)
    for message in done.warnings():
        warn(message)
    for name, reason in done.failures.items():
        complain(f"{name} failed. {as_text(reason)}")
    _print_ranking(done)
    say(f"\nUse {best}. {done.reason()}", "bold green")
    for caution in done.cautions():
        say(f"- {caution}")
    if done.earlier:
        say(f"\nOlder files that were in the way are now in {done.earlier}.")
    say(f"\nThe report is {done.report_path}. Next:", "bold")
    suggest("ui")
    if done.plan.cells.simulated:
        suggest("compare", "my_logs/", "--capacity", "2.0")
    suggest("predict", done.model_path(best), "drive.csv", "-o", "soc.csv", "--plot", "soc.png")
