"""`socml fit`."""

from pathlib import Path
from typing import Annotated

import typer

from socml.cli import _options as options

_MAX_FOLDS = 4


def fit(
    data: Annotated[
        list[str], typer.Argument(help="Your files and folders, or sample (simulated), or calce.")
    ],
    model: Annotated[
        str,
        typer.Option(metavar="NAME", help="auto, ekf, forest, rbf, coulomb, kf, ukf, fuzzy, rls or hybrid."),
    ] = "auto",
    out: Annotated[
        Path,
        typer.Option("--out", "-o", metavar="FILE", help="A .socml file, which runs no code, or a .joblib."),
    ] = Path("model.joblib"),
    mlflow: Annotated[
        bool, typer.Option("--mlflow", help="Also log the model and its errors to MLflow.")
    ] = False,
    jobs: options.Jobs = None,
    capacity: options.Capacity = None,
    initial_soc: options.InitialSoc = None,
    soc_column: options.SocColumn = None,
    manifest: options.Manifest = None,
    columns: options.Columns = None,
    units: options.Units = None,
    current_sign: options.CurrentSign = None,
    sheet: options.Sheet = None,
    temperature: options.Temperature = None,
) -> None:
    """Fit one model on your logs, report its held-out error, and save it."""
    from socml.cli._summary import print_cases, print_data
    from socml.cli._terminal import say, suggest, warn
    from socml.datasets import possible_logs
    from socml.experiment import (
        Cells,
        Plan,
        count_steps,
        data_tags,
        evaluate,
        list_candidates,
        load_source,
        log_fit,
        make_split,
        one_of_each,
        progress_bar,
        save_model,
    )

    candidate, *others = list_candidates(model, None)
    if others:
        raise ValueError("fit takes one model. To fit several, use socml compare --models.")
    inputs = [file for source in data for file in possible_logs(Path(source))]
    options.check_output(out, [*inputs, manifest])
    reading = options.reader_options(columns, units, current_sign, sheet, temperature)
    cells = Cells.from_bunch(
        load_source(
            data,
            capacity_ah=capacity,
            initial_soc=initial_soc,
            soc_column=soc_column,
            manifest=manifest,
            **reading,
        )
    )
    print_data(cells)
    tags = {"model": candidate.name, **data_tags(cells), "labels": " ".join(cells.notes)}
    try:
        plan = Plan(cells, make_split(cells, _MAX_FOLDS), n_jobs=jobs or options.usual_jobs())
        say(plan.split.description, "dim")
        with progress_bar(verbose=True) as bar:
            task = bar.add_task(f"Fitting {candidate.name}", total=count_steps(candidate, plan))
            result = evaluate(candidate, plan, lambda: bar.advance(task))
    except ValueError as error:
        # Part of the data may be too little to fit on when the whole is enough. If not, this raises again.
        fitted, metrics = candidate.estimator.fit(*cells.take(cells.runs)), {}
        save_model(fitted, out)
        warn(f"There is no held-out error, so the model is untested. {error}")
    else:
        fitted, metrics, tags["split"] = result.model, result.metrics, plan.split.description
        save_model(fitted, out)
        print_cases({candidate.name: result}, cells)
        for message in one_of_each(result.warnings):
            warn(message)
        rmse, largest = result.metrics["rmse"], result.metrics["max_error"]
        say(
            f"\nHeld-out RMSE {rmse:.2f} points, largest error {largest:.2f}, on {cells.title}.", "bold green"
        )
    say(f"Saved {candidate.name}, fitted on all of the data, to {out}.", "bold")
    if mlflow:
        say(f"Logged it to MLflow as {log_fit(fitted, metrics, tags)}.")
    say("Next:", "bold")
    suggest("predict", out, "drive.csv", "-o", "soc.csv", "--plot", "soc.png")
