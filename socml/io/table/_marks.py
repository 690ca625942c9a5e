"""Points and commas that could be read in two ways."""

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


def check_decimal_marks(table: Table, report: Report) -> None:
    """Beside decimal commas, a column of numbers like 1.234 may hold thousands."""
    used = [column for role in REQUIRED for column in table.candidates(role)[:1]]
    cells = {column.name: table.cells(column.position).head(100_000) for column in used}
    for name in cells:
        _refuse_thousands(name, table.numbers(cells[name]))
    commas = [name for name in cells if has_decimal_comma(cells[name])]
    if not commas or table.decimal_comma:
        return
    for name in cells:
        values = np.nan_to_num(cells[name].plain)
        pointed = np.abs(values[values % 1 != 0])
        if len(pointed) and pointed.min() > 1 and np.array_equal(pointed, pointed.round(3)):
            text = "{commas!r} has decimal commas, but {points!r} has points, as in {example:.3f}. "
            found = {"commas": commas[0], "points": name, "example": pointed[0]}
            if any(map(has_points_between_thousands, cells.values())):
                raise refusal(
                    "thousands", text + "Save the file without separators between thousands.", **found
                )
            report.warn("mixed_marks", text + "They were read as decimal points, not as thousands.", **found)
