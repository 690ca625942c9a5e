"""Points and commas that could be read in two ways."""

import numpy as np

from socml.io._report import Report
from socml.io._vocabulary import REQUIRED
from socml.io.table._cells import has_decimal_comma, has_points_between_thousands
from socml.io.table._table import Table


def check_decimal_marks(table: Table, report: Report) -> None:
    """Beside decimal commas, a column of numbers like 1.234 may hold thousands."""
    used = [column for role in REQUIRED for column in table.candidates(role)[:1]]
    cells = {column.name: table.cells(column.position).head(100_000) for column in used}
    commas = [name for name in cells if has_decimal_comma(cells[name])]
    if not commas or table.decimal_comma:
        return
    for name in cells:
        values = np.nan_to_num(cells[name].plain)
        pointed = np.abs(values[values % 1 != 0])
        if len(pointed) and pointed.min() > 1 and np.array_equal(pointed, pointed.round(3)):
            doubt = f"{commas[0]!r} has decimal commas, but {name!r} has points, as in {pointed[0]:.3f}"
            if any(map(has_points_between_thousands, cells.values())):
                raise ValueError(f"{doubt}. Save the file without separators between thousands.")
            report.warn(f"{doubt}. They were read as decimal points, not as thousands.")
