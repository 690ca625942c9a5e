"""What is the same for every model of a comparison."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from socml._data.contract import read_rows
from socml._utils.checks import check_count
from socml._utils.diagnostic import Setting, emit, warning
from socml.diagnostics import learn_envelope
from socml.exceptions import FitWarning
from socml.experiment._cells import Cells
from socml.experiment._splits import Split, make_split


@dataclass(frozen=True)
class Plan:
    cells: Cells
    split: Split
    faults: bool = False
    budget: int = 30
    n_jobs: int | None = None


def sized_for_faults(cells: Cells) -> tuple[Cells, bool]:
    """The data with the capacity that sizes the faults, and whether there is one."""
    if not np.isnan(cells.capacity_ah):
        return cells, True
    X, soc = cells.take(cells.runs)
    try:
        return replace(cells, capacity_ah=learn_envelope(read_rows(X), soc)["capacity_ah"]), True
    except ValueError:
        template = (
            "Faults are sized by the capacity, and the labels do not show it, so only clean runs are scored. "
            "Give {setting}."
        )
        emit(warning(FitWarning, "faults_need_capacity", template, setting=Setting("capacity_ah")))
        return cells, False


def make_plan(
    bunch: Any, faults: bool = False, budget: int = 30, n_jobs: int | None = None, hold_out: str = "cycle"
) -> Plan:
    check_count("budget", budget, 2)
    cells = Cells.from_bunch(bunch)
    if faults:
        cells, faults = sized_for_faults(cells)
    return Plan(cells, make_split(cells, hold_out=hold_out), faults, budget, n_jobs)
