"""`socml predict`: its arguments, and which kind of job they ask for."""

from pathlib import Path
from typing import Annotated, Any

import typer

from socml.cli import _options as options

_STANDARD = Path("-")


def _forecasting(*names: str, **settings: Any) -> Any:
    return typer.Option(*names, rich_help_panel="Forecast", show_default=False, **settings)


def _fleets(**settings: Any) -> Any:
    return typer.Option(rich_help_panel="Fleets", show_default=False, **settings)


def predict(
    model: Annotated[
        Path,
        typer.Argument(
            help="A .socml model, or a joblib file that you trust: it runs code. Leave out with --chemistry."
        ),
    ],
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            help="Logs of a cell, a pack or a fleet, or - for CSV on standard input.", show_default=False
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out", "-o", metavar="FILE", help="A .csv or .parquet file.", show_default="print CSV"
        ),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the SOC to a .png, .svg or .pdf.")
    ] = None,
    columns: options.Columns = None,
    units: options.Units = None,
    current_sign: options.CurrentSign = None,
    sheet: options.Sheet = None,
    temperature: options.Temperature = None,
    chemistry: options.Chemistry = None,
    capacity: Annotated[
        float | None, options.about_battery("The whole battery's rated capacity, with --chemistry.", "AH")
    ] = None,
    series: options.Series = None,
    parallel: Annotated[
        int | None, options.about_battery("How many of the model's cells are in parallel.", "N", min=1)
    ] = None,
    current_gain_std: options.CurrentGainStd = None,
    current_offset_std: options.CurrentOffsetStd = None,
    voltage_offset_std: options.VoltageOffsetStd = None,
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
) -> None:
    """Estimate SOC from logs, a live feed or a fleet, with a saved model or from the battery's nameplate."""
    reading = options.reader_options(columns, units, current_sign, sheet, temperature)
    sensors = options.sensor_settings(current_gain_std, current_offset_std, voltage_offset_std)
    limits = {"min_voltage": min_voltage, "max_current_a": max_current}
    forecast_options = limits if forecast or any(limit is not None for limit in limits.values()) else None
    from_nameplate = chemistry is not None or capacity is not None
    logs = [model, *(files or [])] if from_nameplate else files
    if not logs:
        raise typer.BadParameter("Give a model and the logs, or the logs with --chemistry and --capacity.")
    out = None if out == _STANDARD else out
    if _STANDARD in logs:
        unusable = {"other files": logs[1:], "-o": out, "--plot": plot, "--sheet": sheet}
        _refuse("With -, answers go to standard output.", unusable | {"--by": by, "--summary": summary})
    if by:
        _refuse(
            "--by reads CSV or Parquet, and a plot is of one battery.", {"--plot": plot, "--sheet": sheet}
        )
    else:
        _refuse(
            "Only a fleet is shared among workers, and there is no --by.",
            {"--jobs": jobs, "--scheduler": scheduler},
        )
    if scheduler:
        _refuse("--scheduler uses all of the cluster's workers.", {"--jobs": jobs})
    from socml._utils.compiling import probe_cache

    probe_cache()
    _check_outputs([model, *logs], [out, summary], plot, state)

    from socml._persistence.either_file import load_model
    from socml.cli._job import Fleet, Prediction, Targets
    from socml.cli._live import answer_lines
    from socml.estimators import adapted, check_can_forecast
    from socml.fleet import Job

    if from_nameplate:
        fitted = _nameplate(model, chemistry, capacity, series, parallel, sensors)
    else:
        fitted = adapted(load_model(model), series or 1, parallel or 1, sensors)
    if forecast_options is not None:
        check_can_forecast(fitted)
    job, targets = Job(fitted, forecast_options), Targets(out, plot, summary, state)
    if _STANDARD in logs:
        raise typer.Exit(0 if answer_lines(job, reading, state) else 1)
    fleet = Fleet(by, jobs, scheduler) if by else None
    raise typer.Exit(0 if Prediction(job, reading, targets, fleet).run(logs) else 1)


def _refuse(reason: str, flags: dict[str, Any]) -> None:
    if given := [flag for flag, value in flags.items() if value]:
        raise ValueError(f"{reason} Leave out {' and '.join(given)}.")


def _nameplate(
    first: Path,
    chemistry: str | None,
    capacity_ah: float | None,
    series: int | None,
    parallel: int | None,
    sensors: dict[str, float],
) -> Any:
    from socml.estimators import Nameplate, Series

    if first.suffix.lower() in (".socml", ".joblib"):
        raise ValueError(f"--chemistry and --capacity take the place of a model. Leave them out, or {first}.")
    if chemistry is None or capacity_ah is None:
        raise ValueError(
            "Without a model, give both --chemistry and --capacity, from the battery's nameplate."
        )
    if parallel:
        raise ValueError("--capacity is that of the whole battery. Leave out --parallel.")
    nameplate = Nameplate(chemistry.lower(), capacity_ah, series, sensors)
    nameplate.model(Series(series or 1, True))  # refuses a bad value before any log is read
    return nameplate


def _check_outputs(
    inputs: list[Path], tables: list[Path | None], plot: Path | None, state: Path | None
) -> None:
    from socml.io import check_table_path

    outputs = [path.resolve() for path in (*tables, plot, state) if path]
    for path in filter(None, (*tables, plot, state)):
        options.check_output(path, inputs)
        if outputs.count(path.resolve()) > 1:
            raise ValueError(f"{path} is named for two outputs. Give each a file of its own.")
        if folder := next((one for one in inputs if one.resolve() in path.resolve().parents), None):
            raise ValueError(f"{path} would be read as one of the logs in {folder}. Write it elsewhere.")
    for path in filter(None, tables):
        check_table_path(path)
    if plot:
        from socml.reporting import check_plot_path

        check_plot_path(plot)
