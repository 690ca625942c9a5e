"""Points and commas that could be read in two ways."""

import re

import numpy as np

from socml._utils.jit import Floats
from socml.io._report import Report, refusal
from socml.io._vocabulary import REQUIRED
from socml.io.table._cells import has_decimal_comma, has_points_between_thousands
from socml.io.table._table import Table

_NEARLY_A_THOUSAND = 800


def _refuse_thousands(name: str, values: Floats) -> None:
    """A column that goes from 990 to 1.010, with no fractions on its large numbers, has passed a thousand."""
    sizes = np.abs(values)
    if not _NEARLY_A_THOUSAND <= np.fmax.reduce(sizes, initial=0) < 1000:
        return
    fractional = sizes[sizes % 1 > 0]
    higher, lower = np.fmax(sizes[1:], sizes[:-1]), np.fmin(sizes[1:], sizes[:-1])
    passes = (
        (higher >= _NEARLY_A_THOUSAND) & (higher % 1 == 0) & (lower >= 1) & (1000 * lower < 1.25 * higher)
    )
    if (
        passes.any()
        and len(fractional)
        and fractional.min() > 1
        and np.allclose(fractional, fractional.round(3))
    ):
        row = passes.argmax()
        raise ValueError(
            f"{name!r} has {higher[row]:g} beside {lower[row]:.3f}. Save the file without separators between "
            "thousands."
        )


def _may_be_thousands(values: Floats) -> bool:
    """Whether a column holds whole hundreds, and otherwise only smaller numbers such as 1.398."""
    sizes = np.abs(values[~np.isnan(values)])
    fractional, large = sizes[sizes % 1 > 0], sizes[sizes >= 100]
    return bool(len(large) and len(fractional) and fractional.max() < 100 and large.max() < 1000)


def check_decimal_marks(table: Table, report: Report) -> None:
    """Beside decimal commas, a column of numbers like 1.234 may hold thousands."""
    used = [column for role in REQUIRED for column in table.candidates(role)[:1]]
    cells = {column.name: table.cells(column.position).head(100_000) for column in used}
    for name in cells:
        _refuse_thousands(name, table.numbers(cells[name]))
    commas = [name for name in cells if has_decimal_comma(cells[name])]
    # A comma before three digits proves nothing alone. It does beside a column whose points look like
    # thousands.
    is_conflict = not commas and any(_may_be_thousands(column.plain) for column in cells.values())
    if is_conflict:
        commas = [
            name for name in cells if any(re.fullmatch(r"-?\d+,\d{3}", t) for t in cells[name].examples())
        ]
    if not commas or table.decimal_comma:
        return
    for name in cells:
        values = np.nan_to_num(cells[name].plain)
        pointed = np.abs(values[values % 1 != 0])
        if len(pointed) and pointed.min() > 1 and np.array_equal(pointed, pointed.round(3)):
            text = "{commas!r} has decimal commas, but {points!r} has points, as in {example:.3f}. "
            found = {"commas": commas[0], "points": name, "example": pointed[0]}
            if is_conflict or any(map(has_points_between_thousands, cells.values())):
                raise refusal(
                    "thousands", text + "Save the file without separators between thousands.", **found
                )
            report.warn("mixed_marks", text + "They were read as decimal points, not as thousands.", **found)
