"""What the paper scripts and benchmarks share: arguments, data, tables and figures."""

import argparse
import time
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from sklearn.utils import Bunch

import socml
from socml._utils.files import atomic_path


def make_parser(name: str, description: str | None) -> argparse.ArgumentParser:
    """The options of every script. A script with none of its own calls `parse_arguments` instead."""
    parser = argparse.ArgumentParser(prog=f"python -m pipelines.{name}", description=description)
    parser.add_argument(
        "--data", default="sample", help="sample (simulated; the default), calce, or a folder"
    )
    parser.add_argument("--capacity", type=float, help="rated capacity in Ah of the cell in a folder of logs")
    parser.add_argument("--quick", action="store_true", help="a tiny budget, to check that the script runs")
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("results") / name.rpartition(".")[2],
        help="folder for the output (default: %(default)s)",
    )
    return parser


def parse_arguments(name: str, description: str | None, argv: Sequence[str] | None) -> argparse.Namespace:
    return make_parser(name, description).parse_args(argv)


def load_data(arguments: argparse.Namespace) -> Bunch:
    """Load what `--data` names. Bad input ends the script with its message and no traceback."""
    try:
        if arguments.data == "sample":
            cells = socml.datasets.load_sample()
        elif arguments.data == "calce":
            cells = socml.datasets.load_calce()
        else:
            cells = socml.datasets.load_logs(arguments.data, capacity_ah=arguments.capacity)
    except (ValueError, OSError) as error:
        raise SystemExit(f"Error: {error}") from None
    for note in cells.notes:
        print(note)
    return cells


def cpu_seconds(action, *arguments) -> float:
    began = time.process_time()
    action(*arguments)
    return time.process_time() - began


def label(title: str, cells: Bunch) -> str:
    """A title that names the data, and says so when it is simulated."""
    unsaid = cells.simulated and "simulated" not in cells.name.lower()
    return f"{title} ({cells.name}{', simulated' if unsaid else ''})"


def print_table(table: pd.DataFrame, title: str, cells: Bunch, *, float_format: str = "{:.3g}") -> None:
    """Print a table under its title. The index is shown only when it is named."""
    named = any(name is not None for name in table.index.names)
    rows = table.reset_index() if named else table
    print(f"\n{label(title, cells)}")
    print(rows.to_string(index=False, float_format=float_format.format, na_rep="-"))


def save_figure(figure: Figure, path: Path) -> None:
    with atomic_path(path) as scratch:
        figure.savefig(scratch, dpi=130, bbox_inches="tight")
    print(f"Wrote {path}")
