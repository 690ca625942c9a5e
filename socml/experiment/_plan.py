"""What is the same for every model of a comparison."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from socml._checks import check_count
from socml.experiment._cells import Cells
from socml.experiment._splits import Split, make_split


@dataclass(frozen=True)
class Plan:
    cells: Cells
    split: Split
    faults: bool = False
    budget: int = 30
    n_jobs: int | None = None


def make_plan(bunch: Any, faults: bool = False, budget: int = 30, n_jobs: int | None = None) -> Plan:
    check_count("budget", budget, 2)
    cells = Cells.from_bunch(bunch)
    if faults and np.isnan(cells.capacity_ah):
        raise ValueError("Faults are sized by the cell's capacity. Give capacity_ah (--capacity).")
    return Plan(cells, make_split(cells), faults, budget, n_jobs)
