"""`socml export`."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated, Any

import typer

from socml.cli import _options as options
from socml.cli._nameplate import fixed_model_for, nameplate_settings, sensor_settings

if TYPE_CHECKING:
    import pandas as pd


@options.with_groups(nameplate=nameplate_settings, sensors=sensor_settings, reading=options.reader_options)
def export(
    model: Annotated[
        Path | None,
        typer.Argument(
            help="A .socml model, or a joblib file that you trust: it runs code. Leave out with --chemistry.",
            show_default=False,
        ),
    ] = None,
    out: Annotated[Path, typer.Option("--out", "-o", metavar="FOLDER", help="Where the C goes.")] = Path(
        "firmware"
    ),
    name: Annotated[
        str, typer.Option(metavar="IDENTIFIER", help="Begins every file and public name, as in cell_update.")
    ] = "cell",
    check: Annotated[
        Path | None,
        typer.Option(metavar="LOG", help="Compile the C here, and compare it with Python on this log."),
    ] = None,
    small: Annotated[
        bool, typer.Option("--small", help="Use a small bank of filters, whose state fits in 6 kB of RAM.")
    ] = False,
    *,
    nameplate: dict[str, Any],
    sensors: dict[str, float],
    reading: dict[str, Any],
) -> None:
    """Write a saved model, or one from a nameplate, as C for a microcontroller."""
    from socml.cli._terminal import say
    from socml.export import check_name, export_c, find_compiler, footprint, small_build
    from socml.io import read_log

    if not (model or nameplate):
        raise typer.BadParameter("Give a model, or a nameplate with --chemistry, --capacity and --series.")
    if reading and not check:
        raise ValueError("The options for reading logs apply to the log of --check. Give one, or omit them.")
    check_name(name)
    fitted = fixed_model_for(model, nameplate, sensors)
    fitted = small_build(fitted) if small else fitted
    state_bytes, table_bytes = footprint(fitted)
    if check:  # Whatever may stop the check comes before anything is written.
        find_compiler()
        log = read_log(check, **reading)
        try:
            expected = fitted.estimate(log)
        except ValueError as error:
            raise ValueError(f"{check}: {error}") from None
    export_c(fitted, out, name)
    say(f"Wrote {out / name}.h and its sources. Start with {out / 'README.md'}.", "bold")
    say(f"The state takes {state_bytes:,} bytes of RAM, and the tables {table_bytes:,} bytes of flash.")
    if check:
        _describe_inputs(name, log)
        _compare(out, name, log, expected)


def _describe_inputs(name: str, log: "pd.DataFrame") -> None:
    from socml.cli._terminal import say
    from socml.export import input_conversions

    if not (conversions := input_conversions(log)):
        say(f"The log has the units and the sign of {name}_update: s, A, V, °C, and positive on charge.")
        return
    say(
        f"The log was converted for this check, and {name}_update converts nothing. If your firmware's "
        "readings are like the log's, it must pass:",
        "bold yellow",
    )
    for conversion in conversions:
        say(f"  {conversion}", "yellow")


def _compare(folder: Path, name: str, log: "pd.DataFrame", expected: "pd.DataFrame") -> None:
    from socml.cli._terminal import say
    from socml.export import MAX_POINTS, MAX_RMS_POINTS, Replay, soc_difference

    with TemporaryDirectory() as scratch:
        found = Replay(folder, name, list(expected), Path(scratch)).estimate(log)
    apart = soc_difference(found, expected)
    say(
        f"Over {len(log):,} rows, the largest difference between C and Python is {apart.max_points:.4f} "
        f"points of SOC, and the RMS {apart.rms_points:.4f}.",
        "bold green" if apart.is_small else "bold",
    )
    if not apart.is_small:
        raise ValueError(
            f"They should differ by under {MAX_POINTS} points, and {MAX_RMS_POINTS} RMS. Check that the "
            "log is of this model's battery, and that CC sets no flag that changes arithmetic."
        )
