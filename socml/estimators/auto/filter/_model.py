"""A fitted model, in the form that the kernels take and in the form that is saved."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from socml._utils.checks import check_count, check_number, check_shape
from socml._utils.jit import Floats
from socml._utils.ranges import FRACTION, NON_NEGATIVE, POSITIVE, check_fields
from socml._utils.records import Record, Records, as_plain
from socml.cell import Tables
from socml.estimators.auto.filter._state import MAX_FILTERS, MAX_SOC_INTERVALS, N_CIRCUIT_STATES, N_SHAPES
from socml.estimators.auto.filter._tuning import Mode, Tuning

# The columns of `Model.errors`.
LOG_MODEL_ERROR, LOG_ERROR_PER_DISCHARGE, TYPICAL_LOAD, LOAD_SPREAD = range(4)
INITIAL_SOC_EDGES = np.r_[0, 0.01, 0.025, np.linspace(0.05, 0.95, 22), 0.975, 0.99, 1]
# How well an `initial_soh` is known, unless the user says.
_TYPICAL_SOH_SD = 0.03


class Cell(Record):
    """The scalar values and priors that `fit` learns, in addition to the tables."""

    capacity_ah: Annotated[float, POSITIVE] = 1.0
    # The approximate number of cells in series. The tuning values are in the volts of one cell.
    series: Annotated[float, POSITIVE] = 1.0
    typical_step_s: Annotated[float, NON_NEGATIVE] = 1.0
    highest_soc: float = 1.0
    # The variance that counting adds to SOC for each capacity of throughput.
    counting_variance: Annotated[float, NON_NEGATIVE] = 0.0
    # The prior probability that the battery is used during a gap.
    gap_use_prior: Annotated[float, FRACTION] = 0.3
    # A factor on the bank's standard deviation of SOC, and a variance to add. See `soc_uncertainty`.
    soc_sd_scale: Annotated[float, POSITIVE] = 1.0
    min_soc_variance: Annotated[float, NON_NEGATIVE] = 0.0
    # The prior of the hysteresis and RC states of a cell in use: their mean at zero current, the change of
    # that mean per C-rate, and their covariance.
    in_use_mean: Floats = np.zeros(N_CIRCUIT_STATES)
    in_use_per_rate: Floats = np.zeros(N_CIRCUIT_STATES)
    in_use_covariance: Floats = np.zeros((N_CIRCUIT_STATES, N_CIRCUIT_STATES))
    # A charger holds `full_v` until the current has fallen to `full_rate`, with the time constant `taper_h`.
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
    # The relative standard deviation of `capacity_ah`, if the fit had to estimate it without labels.
    capacity_sd: Annotated[float, NON_NEGATIVE] = 0.0
    # The nameplate's capacity, and the limits of one cell's voltage.
    rated_ah: Annotated[float, POSITIVE] = 1.0
    min_v: float = 0.0
    max_v: float = np.inf


class Model(NamedTuple):
    """Each table is for one cell, over the SOC knots of `tables`."""

    tables: Tables
    errors: Floats
    # The volts by which one unit of each shape state moves the OCV.
    shapes: Floats
    # The edges of the SOC intervals. Each interval gives hypotheses about the initial SOC.
    initial_soc_edges: Floats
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
        n_knots, n_temperatures, _ = self.tables.coefficients.shape
        check_shape("errors", self.errors, n_knots, n_temperatures, LOAD_SPREAD + 1)
        check_shape("shapes", self.shapes, n_knots, N_SHAPES)
        (n_edges,) = check_shape("initial_soc_edges", self.initial_soc_edges, None)
        check_count("The number of initial SOC edges", n_edges, 2, MAX_SOC_INTERVALS + 1)
        check_count("The number of modes", len(self.modes), 1, MAX_FILTERS - 1)
        check_number("The lowest weight of a mode", self.modes["weight"].min(), 0, above=True)

    @staticmethod
    def check_saved(saved: dict[str, Any]) -> None:
        check_fields("cell", Cell, saved["cell"])
        check_fields("tuning", Tuning, saved["tuning"])
        check_fields("modes", Mode, saved["modes"], len(saved["modes"]["weight"]))

    @classmethod
    def from_saved(cls, saved: dict[str, Any], battery: Tables) -> "Model":
        cell, tuning = Cell.new(**saved["cell"]), Tuning.new(**saved["tuning"])
        modes = Mode.new(len(saved["modes"]["weight"]), **saved["modes"])
        tables = battery._replace(coefficients=battery.coefficients / cell["series"])
        return cls(tables, saved["errors"], saved["shapes"], saved["initial_soc_edges"], modes, cell, tuning)


def widened(modes: Records, **sds: float) -> Records:
    """The modes, with these standard deviations added in quadrature."""
    modes = modes.copy()
    for name, sd in sds.items():
        modes[name] = np.hypot(modes[name], sd)
    return modes


def with_sensors(model: Model, gain_std: float, offset_a: float, offset_v: float) -> Model:
    """The model for sensors whose errors have these standard deviations.

    An error in the current sensor's gain has the same effect as a change in capacity and resistance.
    """
    if not (gain_std or offset_a or offset_v):
        return model
    cell = model.cell.copy()
    modes = widened(
        model.modes,
        inv_soh_sd=gain_std,
        resistance_sd=gain_std,
        current_offset_sd=offset_a / cell["capacity_ah"].item(),
        voltage_offset_sd=offset_v / cell["series"].item(),
    )
    # Validation may have scaled the uncertainty down, but that holds only for the sensors of training.
    cell["soc_sd_scale"] = np.maximum(cell["soc_sd_scale"], 1.0)
    return model._replace(modes=modes, cell=cell)


def with_initial_soh(model: Model, soh: float | None, soh_std: float | None) -> Model:
    """The model for a battery whose SOH is known to about this, in place of the modes' own priors."""
    if soh is None and soh_std is None:
        return model
    soh, soh_std = soh or 1.0, _TYPICAL_SOH_SD if soh_std is None else soh_std
    modes = model.modes.copy()
    # The mean and standard deviation of 1 / SOH, to second order.
    modes["inv_soh_excess"], modes["inv_soh_sd"] = (1 + (soh_std / soh) ** 2) / soh - 1, soh_std / soh**2
    modes["ages"] = modes["ages"].max()
    return model._replace(modes=modes)


def _merged_mode(modes: Records) -> Records:
    """One mode with the same total weight, and the same mean and variance of each health state."""
    weights, merged = modes["weight"] / modes["weight"].sum(), modes[:1].copy()
    for name in modes.dtype.names or ():
        is_sd = name.endswith(("_sd", "_walk"))
        merged[name] = np.sqrt(weights @ modes[name] ** 2) if is_sd else weights @ modes[name]
    spread = weights @ (modes["inv_soh_excess"] - merged["inv_soh_excess"]) ** 2
    merged["weight"] = modes["weight"].sum()
    merged["inv_soh_sd"] = np.sqrt(merged["inv_soh_sd"] ** 2 + spread)
    return merged


def with_max_filters(model: Model, max_filters: int) -> Model:
    """The model for a bank of this size, half of which is left for the hypotheses about SOC.

    The modes are listed from the mildest fault to the most severe, so neighbours are merged.
    """
    n_modes = max_filters // 2
    if len(model.modes) <= n_modes:
        return model
    groups = np.array_split(model.modes, n_modes)
    return model._replace(modes=np.concatenate([_merged_mode(group) for group in groups]))
