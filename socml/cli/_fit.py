"""`socml fit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from socml.cli import _options as options
from socml.cli._nameplate import flag_of, nameplate_settings, sensor_settings
from socml.cli._terminal import as_flag

if TYPE_CHECKING:
    from socml.experiment import Candidate, Cells

_MAX_FOLDS = 4


@options.with_groups(nameplate=nameplate_settings, sensors=sensor_settings, reading=options.reader_options)
def fit(
    data: Annotated[
        list[str], typer.Argument(help="Your files and folders, or sample (simulated), or calce.")
    ],
    model: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="auto, ekf, forest, rbf, coulomb, kf, ukf, fuzzy, rls, hybrid, or your own as module:name.",
        ),
    ] = "auto",
    out: Annotated[
        Path | None,
        typer.Option(
            "--out",
            "-o",
            metavar="FILE",
            help="A .socml file, which runs no code, or a .joblib.",
            show_default="model.socml and model.joblib",
        ),
    ] = None,
    mlflow: Annotated[
        bool, typer.Option("--mlflow", help="Also log the model and its errors to MLflow.")
    ] = False,
    jobs: options.Jobs = None,
    initial_soc: options.InitialSoc = None,
    soc_column: options.SocColumn = None,
    manifest: options.Manifest = None,
    *,
    nameplate: dict[str, Any],
    sensors: dict[str, float],
    reading: dict[str, Any],
) -> None:
    """Fit one model on your logs and save it. With --chemistry, the logs need no labels."""
    from socml._persistence.either_file import save_model
    from socml._persistence.model_file import SUFFIX, can_hold
    from socml._utils.diagnostic import Setting, emit
    from socml.cli._summary import print_cells
    from socml.cli._terminal import say, suggest
    from socml.cli._unlabelled import fit_on_logs
    from socml.datasets import possible_logs
    from socml.experiment import Cells, check_server, list_candidates, load_source, log_fit, model_labelled

    candidate, *others = list_candidates(model, None)
    if others:
        raise ValueError("fit takes one model. To fit several, use socml compare --models.")
    if out and out.suffix.lower() == SUFFIX and not can_hold(candidate.estimator):
        raise ValueError(f"A {SUFFIX} file holds only socml's own models. End {out} with .joblib instead.")
    emit(candidate.notice)
    if mlflow:
        check_server()
    inputs = [file for source in data for file in possible_logs(Path(source))]
    suffixes = (SUFFIX, ".joblib") if can_hold(candidate.estimator) else (".joblib",)
    outputs = [out] if out else [Path("model").with_suffix(suffix) for suffix in suffixes]
    for path in outputs:
        options.check_output(path, [*inputs, manifest])
    battery = dict(nameplate)
    capacity = battery.pop("capacity_ah", None)
    unlabelled = battery.keys() & {"chemistry", "ocv"} and not soc_column and initial_soc is None
    if candidate.name == "auto":
        candidate.estimator.set_params(**battery, **sensors)
    elif unused := [*sensors, *([] if unlabelled else battery)]:
        raise ValueError(f"{flag_of(Setting(unused[0]))} serves only --model auto. Leave one of them out.")

    if unlabelled:
        logs, fitted = fit_on_logs(data, manifest, reading, capacity_ah=capacity, **battery, **sensors)
    if unlabelled and candidate.name == "auto":
        metrics = {name: value for name in ("voltage_rmse_v", "soc_std") if (value := fitted.report_[name])}
        tags = {"data": logs.name, "labels": "none", "anchor": fitted.report_["anchor"]}
    else:
        labelling = {"capacity_ah": capacity, "initial_soc": initial_soc, "soc_column": soc_column}
        cells = Cells.from_bunch(
            model_labelled(logs, fitted)
            if unlabelled
            else load_source(data, as_flag, manifest=manifest, **labelling, **reading)
        )
        print_cells(cells)
        fitted, metrics, tags = _fit_and_score(candidate, cells, jobs or options.default_jobs())
    for path in outputs:
        save_model(fitted, path)
    say(f"Saved {candidate.name}, fitted on all of the data, to {' and '.join(map(str, outputs))}.", "bold")
    if mlflow:
        say(f"Logged it to MLflow as {log_fit(fitted, metrics, {'model': candidate.name, **tags})}.")
    say("Next:", "bold")
    suggest("predict", outputs[0], "drive.csv", "-o", "soc.csv", "--report", "soc.html")


def _fit_and_score(
    candidate: "Candidate", cells: "Cells", n_jobs: int
) -> tuple[Any, dict[str, float], dict[str, str]]:
    """The model fitted on everything, its held-out errors, and its tags for MLflow."""
    from socml.cli._summary import print_cases
    from socml.cli._terminal import say, warn
    from socml.experiment import (
        MODEL_LABELS_CAUTION,
        Plan,
        count_steps,
        data_tags,
        evaluate,
        make_split,
        one_of_each,
        progress_bar,
    )

    tags = {**data_tags(cells), "labels": " ".join(cells.notes)}
    try:
        plan = Plan(cells, make_split(cells, _MAX_FOLDS), n_jobs=n_jobs)
        say(plan.split.description, "dim")
        with progress_bar(verbose=True) as bar:
            task = bar.add_task(f"Fitting {candidate.name}", total=count_steps(candidate, plan))
            result = evaluate(candidate, plan, lambda: bar.advance(task))
    except ValueError as error:
        # Part of the data may be too little to fit on when the whole is enough. If not, this raises again.
        fitted = candidate.estimator.fit(*cells.take(cells.runs))
        warn(f"There is no held-out error, so the model is untested. {error}")
        return fitted, {}, tags
    print_cases({candidate.name: result}, cells)
    for message in one_of_each(result.warnings):
        warn(message)
    rmse, largest = result.metrics["rmse"], result.metrics["max_error"]
    say(f"\nHeld-out RMSE {rmse:.2f} points, largest error {largest:.2f}, on {cells.title}.", "bold green")
    if cells.model_labelled:
        say(MODEL_LABELS_CAUTION)
    return result.model, result.metrics, tags | {"split": plan.split.description}
