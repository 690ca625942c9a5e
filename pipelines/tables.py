"""Copy the tables that studies have printed into the docs: `python -m pipelines.tables figures/*.txt`.

A study prints each table as Markdown between two markers, with `docs_table`. A page shows that table wherever
it has the same two markers.
"""

import argparse
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from socml._utils.files import atomic_path

ROOT = Path(__file__).parents[1]
MARKED_TABLE = re.compile(r"<!-- table: ([\w-]+) -->\n.*?<!-- end of table -->", re.DOTALL)


def significant(value: float, digits: int) -> str:
    """A number rounded to this many significant digits, with commas between thousands. NaN gives nothing."""
    if np.isnan(value):
        return ""
    mantissa, _, exponent = f"{value:.{digits - 1}e}".partition("e")
    return f"{float(f'{mantissa}e{exponent}'):,.{max(digits - 1 - int(exponent), 0)}f}"


def scientific(value: float, digits: int) -> str:
    return "" if np.isnan(value) else re.sub(r"e\+?(-?)0*(?=\d)", r"e\1", f"{value:.{digits - 1}e}")


def slashed(values: Iterable[float], spec: str = ".2f") -> str:
    return " / ".join(format(value, spec) for value in values)


def docs_table(name: str, rows: Iterable[Mapping[str, object]]) -> None:
    """Print a table for the docs. Each row maps the headings to its entries, which are already formatted."""
    rows = list(rows)
    headings = list(dict.fromkeys(heading for row in rows for heading in row))
    header, *body = (
        "|" + "".join(f" {entry} |" if entry != "" else " |" for entry in entries)
        for entries in (headings, *([row.get(heading, "") for heading in headings] for row in rows))
    )
    lines = "\n".join([header, "|" + "---|" * len(headings), *body])
    print(f"\n<!-- table: {name} -->\n\n{lines}\n\n<!-- end of table -->", flush=True)


def pages(root: Path = ROOT) -> list[Path]:
    return [root / "README.md", *sorted((root / "docs").rglob("*.md"))]


def copy_tables(outputs: Iterable[Path], root: Path = ROOT) -> None:
    """Replace each marked table by the one of that name in the outputs. The others stay as they are."""
    printed = {
        found[1]: found[0] for path in outputs for found in MARKED_TABLE.finditer(path.read_text("utf-8"))
    }
    texts = {page: page.read_text("utf-8") for page in pages(root)}
    if unplaced := set(printed).difference(*map(MARKED_TABLE.findall, texts.values())):
        raise ValueError(f"No page has markers for the table {min(unplaced)}. Add them, or remove the table.")
    for page, text in texts.items():
        updated = MARKED_TABLE.sub(lambda found: printed.get(found[1], found[0]), text)
        if updated != text:
            with atomic_path(page) as scratch:
                scratch.write_text(updated, "utf-8")
            print(f"Updated {page.relative_to(root)}. Check that its sentences still agree with its tables.")


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m pipelines.tables", description=__doc__)
    parser.add_argument("outputs", nargs="+", type=Path, help="files that hold what studies have printed")
    try:
        copy_tables(parser.parse_args(argv).outputs)
    except (ValueError, OSError) as error:
        raise SystemExit(f"Error: {error}") from None


if __name__ == "__main__":
    main()
