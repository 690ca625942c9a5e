"""`socml predict`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from socml.cli import _options as options

if TYPE_CHECKING:
    import pandas as pd

_PARQUET = (".parquet", ".pq")


def predict(
    model: Annotated[
        Path, typer.Argument(help="A .socml model, or a joblib file that you trust: it runs code.")
    ],
    files: Annotated[
        list[Path], typer.Argument(help="Logs of a cell or a pack, or - for CSV on standard input.")
    ],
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
) -> None:
    """Estimate SOC with a saved model, from files or line by line from a live feed."""
    from socml.cli._live import answer_lines
    from socml.cli._terminal import err, say
    from socml.experiment import check_plot_path, estimate_file, load_model, plot_estimates

    reading = options.reader_options(columns, units, current_sign, sheet, temperature)
    if Path("-") in files:
        if len(files) > 1 or out or plot or sheet:
            raise ValueError(
                "With -, answers go to standard output. Leave out other files, -o, --plot and --sheet."
            )
        raise typer.Exit(0 if answer_lines(load_model(model), **reading) else 1)
    out = None if out == Path("-") else out
    for path in filter(None, (out, plot)):
        options.check_output(path, [model, *files])
    if out and out.suffix.lower() not in (".csv", ".txt", *_PARQUET):
        raise ValueError(f"The output {out} has no known format. End its name with .csv or .parquet.")
    if plot:
        check_plot_path(plot)
    fitted = load_model(model)
    estimates = {str(path): estimate_file(fitted, path, **reading) for path in files}
    _write(estimates, out)
    for name, table in estimates.items():
        first, last = 100 * table["soc"].iloc[[0, -1]]
        say(f"{name}: {len(table):,} rows, SOC from {first:.1f}% to {last:.1f}%", console=err)
    if plot:
        plot_estimates(estimates, plot)
    if out or plot:
        say(f"Wrote {' and '.join(map(str, filter(None, (out, plot))))}.", "bold", err)


def _write(estimates: dict[str, "pd.DataFrame"], out: Path | None) -> None:
    """Write one table. With several files, its first column names the file."""
    import pandas as pd

    from socml._files import atomic_path
    from socml._text import printable, spreadsheet_text

    parquet = out is not None and out.suffix.lower() in _PARQUET
    table = pd.concat(estimates.values(), ignore_index=True).drop(columns="gap")
    if len(estimates) > 1:
        table.insert(0, "file", pd.Index(estimates).repeat([len(rows) for rows in estimates.values()]))
    for name in table.columns.intersection(["file", "run"]):
        as_text = printable if parquet else spreadsheet_text
        table[name] = table[name].astype("category").map(as_text, na_action="ignore").astype("string")
    if out is None:
        table.to_csv(sys.stdout, index=False, lineterminator="\n")
        return
    with atomic_path(out) as scratch:
        (table.to_parquet if parquet else table.to_csv)(scratch, index=False)
