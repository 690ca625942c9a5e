"""`socml predict`: its arguments, and which kind of job they ask for."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from socml.cli import _options as options
from socml.cli._nameplate import model_for, nameplate_settings, replaces_a_model, sensor_settings

_STANDARD = Path("-")


def _forecasting(*names: str, **settings: Any) -> Any:
    return typer.Option(*names, rich_help_panel="Forecast", show_default=False, **settings)


def _fleets(**settings: Any) -> Any:
    return typer.Option(rich_help_panel="Fleets", show_default=False, **settings)


@options.with_groups(nameplate=nameplate_settings, sensors=sensor_settings, reading=options.reader_options)
def predict(
    model: Annotated[
        Path,
        typer.Argument(
            help="A .socml model, or a joblib file that you trust: it runs code. Leave out with --chemistry."
        ),
    ],
    files: Annotated[
        list[Path] | None,
        typer.Argument(help="Files or folders of logs, or - for CSV on standard input.", show_default=False),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out", "-o", metavar="FILE", help="A .csv or .parquet file.", show_default="print CSV"
        ),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the estimates to a .png, .svg or .pdf.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write one .html page with the answers and the plots.")
    ] = None,
    soc_column: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="The BMS's own SOC, to compare with. It is never an input."),
    ] = None,
    parallel: Annotated[
        int | None, options.about_battery("How many of the model's cells are in parallel.", "N", min=1)
    ] = None,
    forecast: Annotated[
        bool, _forecasting("--forecast", help="Add the energy, time and power that are left.")
    ] = False,
    min_voltage: Annotated[
        float | None, _forecasting(metavar="V", help="Where a discharge ends. Implies --forecast.")
    ] = None,
    max_current: Annotated[
        float | None, _forecasting(metavar="A", help="The limit for the power. Implies --forecast.")
    ] = None,
    by: Annotated[
        str | None, _fleets(metavar="COLUMN", help="The column that tells batteries apart.")
    ] = None,
    state: Annotated[
        Path | None, _fleets(metavar="FILE", help="Resume each battery from this file, and update it.")
    ] = None,
    summary: Annotated[
        Path | None, _fleets(metavar="FILE", help="A row for each battery, worst first: .csv or .parquet.")
    ] = None,
    jobs: Annotated[
        int | None, _fleets(min=1, metavar="N", help="Processes to use. By default, this machine's cores.")
    ] = None,
    scheduler: Annotated[
        str | None, _fleets(metavar="ADDRESS", help="Use the workers of this Dask scheduler instead.")
    ] = None,
    *,
    nameplate: dict[str, Any],
    sensors: dict[str, float],
    reading: dict[str, Any],
) -> None:
    """Estimate SOC and health from logs, a live feed or a fleet, with a saved model or a nameplate."""
    if soc_column:
        reading["columns"] = reading.get("columns", {}) | {"soc": soc_column}
    limits = {"min_voltage": min_voltage, "max_current_a": max_current}
    forecast_options = limits if forecast or any(limit is not None for limit in limits.values()) else None
    has_model = not replaces_a_model(nameplate) or model.suffix.lower() in (".socml", ".joblib")
    logs = files if has_model else [model, *(files or [])]
    if not logs:
        raise typer.BadParameter("Give a model and the logs, or the logs with --chemistry and --capacity.")
    # Rows that scroll by are of no use to someone who asked for a report, or for a plot at a terminal.
    prints = out == _STANDARD or not (report or (plot and not (state or summary) and sys.stdout.isatty()))
    out = None if out == _STANDARD else out
    of_one_log = {"--plot": plot, "--report": report, "--sheet": reading.get("sheet")}
    if _STANDARD in logs:
        unusable = {
            "other files": logs[1:],
            "-o": out,
            "--soc-column": soc_column,
            "--by": by,
            "--summary": summary,
        }
        _refuse("With -, answers go to standard output.", unusable | of_one_log)
    if by:
        _refuse("--by reads CSV or Parquet, and a plot or a report is of one battery.", of_one_log)
    else:
        _refuse(
            "Only a fleet is shared among workers, and there is no --by.",
            {"--jobs": jobs, "--scheduler": scheduler},
        )
    if scheduler:
        _refuse("--scheduler uses all of the cluster's workers.", {"--jobs": jobs})
    from socml._utils.compiling import probe_cache

    probe_cache()
    _check_outputs([model, *logs], [out, summary], plot, report, state)

    from socml.cli._job import Fleet, Prediction, Targets
    from socml.cli._live import answer_lines
    from socml.estimators import check_can_forecast
    from socml.fleet import Job

    fitted = model_for(model if has_model else None, nameplate, sensors, parallel)
    if forecast_options is not None:
        check_can_forecast(fitted)
    job, targets = Job(fitted, forecast_options), Targets(out, plot, report, summary, state, prints)
    if _STANDARD in logs:
        raise typer.Exit(0 if answer_lines(job, reading, state) else 1)
    fleet = Fleet(by, jobs, scheduler) if by else None
    raise typer.Exit(0 if Prediction(job, reading, targets, fleet).run(logs) else 1)


def _refuse(reason: str, flags: dict[str, Any]) -> None:
    if given := [flag for flag, value in flags.items() if value]:
        raise ValueError(f"{reason} Leave out {' and '.join(given)}.")


def _check_outputs(
    inputs: list[Path], tables: list[Path | None], plot: Path | None, report: Path | None, state: Path | None
) -> None:
    from socml.io import check_table_path

    outputs = [path.resolve() for path in (*tables, plot, report, state) if path]
    for path in filter(None, (*tables, plot, report, state)):
        options.check_output(path, inputs)
        if outputs.count(path.resolve()) > 1:
            raise ValueError(f"{path} is named for two outputs. Give each a file of its own.")
        folder = next((one for one in inputs if one.resolve() in path.resolve().parents), None)
        if folder and path not in (plot, report):
            raise ValueError(f"{path} would be read as one of the logs in {folder}. Write it elsewhere.")
    for path in filter(None, tables):
        check_table_path(path)
    if report and report.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"The report is a web page. End the name {report} with .html.")
    if plot:
        from socml.reporting import check_plot_path

        check_plot_path(plot)
