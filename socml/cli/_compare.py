"""`socml compare`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from socml.cli import _options as options
from socml.cli._terminal import as_flag


@options.with_groups(reading=options.reader_options)
def compare(
    data: Annotated[
        list[str] | None,
        typer.Argument(
            help="sample (simulated), calce, or your own files and folders.", show_default="sample"
        ),
    ] = None,
    models: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAMES",
            help="Of auto, ekf, forest, rbf, coulomb, kf, ukf, fuzzy, rls and hybrid, with commas; or all. "
            "Your own is module:name, an estimator or a function that returns one.",
            show_default="the first five",
        ),
    ] = None,
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="FOLDER", help="Where the models and the report go.")
    ] = Path("results"),
    faults: Annotated[
        bool,
        typer.Option(
            "--faults/--no-faults", help="Also score late starts, a dropout, sensor errors and capacity loss."
        ),
    ] = True,
    hold_out: Annotated[
        str, typer.Option(metavar="WHAT", help="What to leave out in turn: cycle or temperature.")
    ] = "cycle",
    search: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAMES", help="Also tune each model by gsa, pso, ga, mfo or optuna, or several."
        ),
    ] = None,
    budget: Annotated[
        int | None,
        typer.Option(
            min=2,
            metavar="N",
            help="Evaluations in each search; ga and mfo need about 100.",
            show_default="30",
        ),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Fit on this Dask cluster.")
    ] = None,
    jobs: options.Jobs = None,
    capacity: options.Capacity = None,
    initial_soc: options.InitialSoc = None,
    soc_column: options.SocColumn = None,
    manifest: options.Manifest = None,
    chemistry: options.Chemistry = None,
    series: options.Series = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Score models on held-out drive cycles, then save, log and report them."""
    from socml.cli._summary import print_cells, print_comparison
    from socml.cli._terminal import say
    from socml.cli._unlabelled import fit_on_logs
    from socml.experiment import (
        check_hold_out,
        check_server,
        list_candidates,
        load_source,
        make_plan,
        model_labelled,
        run_comparison,
    )

    if budget and not search:
        raise ValueError("--budget has no effect without a search. Add one, such as --search gsa.")
    candidates = list_candidates(models, search)
    check_hold_out(hold_out)
    check_server()
    for name in "report.html", "scores.csv":
        options.check_output(out / name, [*map(Path, data or []), manifest])
    labelling = {"capacity_ah": capacity, "initial_soc": initial_soc, "soc_column": soc_column}
    if chemistry and (soc_column or initial_soc is not None):
        raise ValueError("--chemistry has a model make the labels. Leave it out to use your own.")
    if chemistry:
        battery = {"chemistry": chemistry, "capacity_ah": capacity, "series": series}
        bunch = model_labelled(*fit_on_logs(data or ["sample"], manifest, reading, **battery))
    elif series:
        raise ValueError("--series has no effect without --chemistry. Add that, or leave it out.")
    else:
        bunch = load_source(data or "sample", as_flag, manifest=manifest, **labelling, **reading)
    n_jobs = jobs or (None if scheduler else options.default_jobs())
    plan = make_plan(bunch, faults, budget or 30, n_jobs, hold_out)
    print_cells(plan.cells)
    say(f"{plan.split.description}\n", "dim")
    done = run_comparison(candidates, plan, out, scheduler, verbose=True)
    print_comparison(done)
    if done.failures:
        raise typer.Exit(1)
