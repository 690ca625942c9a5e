"""A fitted model as the kernels take it, and as it is saved."""

from typing import Any, NamedTuple

import numpy as np

from socml._utils.checks import check_count, check_number, check_shape
from socml._utils.jit import Floats
from socml._utils.records import Record, Records, as_plain
from socml.cell import Tables
from socml.estimators.auto.filter._state import MOST_FILTERS, N_MEMORY, N_SHAPES
from socml.estimators.auto.filter._tuning import MODES, Mode, Tuning

# The columns of `Model.errors`.
LOG_MISFIT, LOG_MISFIT_PER_STRAIN, USUAL_LOAD, LOAD_SPREAD = range(4)
START_EDGES = np.r_[0, 0.01, 0.025, np.linspace(0.05, 0.95, 22), 0.975, 0.99, 1]


class Cell(Record):
    """What `fit` learns beside the tables."""

    capacity_ah: float = 1.0
    # About how many cells the voltage spans. The tuning values are in volts of one.
    series: float = 1.0
    usual_step_s: float = 1.0
    highest_soc: float = 1.0
    # The variance that counting adds to SOC for each capacity of throughput.
    counting_variance: float = 0.0
    # The chance that the battery is used during a gap.
    gap_doubt: float = 0.3
    band_scale: float = 1.0
    least_variance: float = 0.0
    # The memory of a cell in use: its mean at no current, the mean's change per C-rate, and its covariance.
    memory_mean: Floats = np.zeros(N_MEMORY)
    memory_per_rate: Floats = np.zeros(N_MEMORY)
    memory_covariance: Floats = np.zeros((N_MEMORY, N_MEMORY))
    # A charge is held at `full_v` until its current has fallen to `full_rate`, with a time constant.
    full_v: float = np.inf
    full_rate: float = 0.0
    taper_h: float = 0.0
    full_soc: float = 1.0
    full_sd: float = 1.0
    # A discharge is cut off at `empty_v`, under a mean load of about `empty_rate`.
    empty_v: float = 0.0
    empty_rate: float = 0.0
    empty_soc: float = 0.0
    empty_sd: float = 1.0


class Model(NamedTuple):
    """Each table is for one cell, over the SOC knots of `tables`."""

    tables: Tables
    errors: Floats
    # The volts by which one unit of each shape state moves the OCV.
    shapes: Floats
    # The edges of the spans of SOC in which a start may lie.
    start_edges: Floats
    modes: Records
    # A `Cell` and a `Tuning`. Python holds each in an array, which a kernel takes far faster than a record.
    # They stay last, since each kernel that Python calls takes these two out of their arrays.
    cell: Any
    tuning: Any

    def as_saved(self) -> dict[str, Any]:
        """Plain values for all but the tables, which the estimator's circuit holds."""
        parts = self._asdict()
        del parts["tables"]
        return parts | {name: as_plain(parts[name]) for name in ("modes", "cell", "tuning")}

    def check_shapes(self) -> None:
        n_knots, n_temperatures, _ = self.tables.gains.shape
        check_shape("errors", self.errors, n_knots, n_temperatures, LOAD_SPREAD + 1)
        check_shape("shapes", self.shapes, n_knots, N_SHAPES)
        (n_edges,) = check_shape("start_edges", self.start_edges, None)
        check_count("The number of start edges", n_edges, 2)
        check_count("The number of modes", len(self.modes), 1, MOST_FILTERS - 1)
        check_number("The least weight of a mode", self.modes["weight"].min(), 0, above=True)

    @classmethod
    def from_saved(cls, saved: dict[str, Any], battery: Tables) -> "Model":
        cell, tuning = Cell.new(**saved["cell"]), Tuning.new(**saved["tuning"])
        modes = Mode.new(len(saved["modes"]["weight"]), **saved["modes"])
        tables = battery._replace(gains=battery.gains / cell["series"])
        return cls(tables, saved["errors"], saved["shapes"], saved["start_edges"], modes, cell, tuning)


def make_modes(described: dict[str, dict[str, float]] = MODES) -> Records:
    return np.concatenate([Mode.new(**values) for values in described.values()])


def widened(modes: Records, **deviations: float) -> Records:
    """The modes, each with these further deviations."""
    modes = modes.copy()
    for name, deviation in deviations.items():
        modes[name] = np.hypot(modes[name], deviation)
    return modes


def with_sensors(model: Model, gain_std: float, offset_a: float, offset_v: float) -> Model:
    """The model for sensors with these deviations. A wrong gain looks like lost capacity and resistance."""
    if not (gain_std or offset_a or offset_v):
        return model
    cell = model.cell.copy()
    modes = widened(
        model.modes,
        fade_sd=gain_std,
        resistance_sd=gain_std,
        current_offset_sd=offset_a / cell["capacity_ah"].item(),
        voltage_offset_sd=offset_v / cell["series"].item(),
    )
    # Validation narrowed the band on sound sensors. It says nothing of these.
    cell["band_scale"] = np.maximum(cell["band_scale"], 1.0)
    return model._replace(modes=modes, cell=cell)
