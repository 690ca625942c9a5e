"""What the runtime needs of a fitted model, under the names that the C uses."""

from typing import Any, NamedTuple

import numpy as np
from sklearn.utils.validation import check_is_fitted

from socml._persistence.snapshot import fit_of
from socml._utils.checks import check_number, require_number
from socml._utils.jit import Floats
from socml._utils.records import Records
from socml.cell import OCV, Tables
from socml.estimators import FIRST_ERROR, N_STATES, ExtendedKalmanSOC, PackSOC, SOCEstimator, Track

Fields = dict[str, Any]
Exportable = SOCEstimator | ExtendedKalmanSOC

# Python takes readings this many times those of training for a wrong unit. To the C they are missing.
_WILDEST_CURRENTS, _WILDEST_VOLTAGES = 50.0, 400.0


class Fitted(NamedTuple):
    kind: str
    # The part of the model's identity that a snapshot holds.
    fit: int
    # The lengths of the state's arrays, which the public header needs.
    sizes: dict[str, int]
    # The lengths of the tables.
    counts: dict[str, int]
    structs: dict[str, Fields | list[Fields]]
    arrays: dict[str, np.ndarray]
    # Each has the shape (SOC knots, temperature knots, columns), or a length of 1 where it does not vary.
    tables: dict[str, Floats]


def exportable(model: Any) -> Exportable:
    """The model, or the best one of a search. Anything that has no C runtime is refused."""
    model = getattr(model, "best_estimator_", model)
    if not isinstance(model, Exportable):
        cure = (
            "Export the model of one cell, its estimator_, and keep a state for each cell."
            if isinstance(model, PackSOC)
            else "Fit one of those."
        )
        raise ValueError(
            f"{type(model).__name__} cannot be exported to C. Only SOCEstimator (auto) and "
            f"ExtendedKalmanSOC (ekf) can. {cure}"
        )
    check_is_fitted(model, msg="This %(name)s is not fitted. Call fit before exporting it.")
    check_number("initial_soc", model.initial_soc, 0, 1)
    return model


def _fields(records: Records) -> list[Fields]:
    return [{name: record[name] for name in records.dtype.names or ()} for record in records]


def _triangle(n: int) -> int:
    return n * (n + 1) // 2


def _battery(model: Exportable, origin_v: float, idle_c_rate: float) -> Fields:
    (limits,), (series, parallel) = model._inspector().limits, map(float, model._layout)
    return {
        "series": series,
        "parallel": parallel,
        "fitted_ah": float(model.capacity_ah_),
        "origin_v": origin_v,
        "idle_c_rate": idle_c_rate,
        "typical_c": limits["typical_c"],
        "initial_soc": np.nan if model.initial_soc is None else float(model.initial_soc),
        "wildest_a": _WILDEST_CURRENTS * parallel * max(limits["peak_current_a"], limits["capacity_ah"]),
        "wildest_v": _WILDEST_VOLTAGES * series * limits["highest_v"],
    }


def _shared(
    kind: str, model: Exportable, tables: Tables, n_cells: float, n_states: int, n_compensated: int
) -> Fitted:
    """`tables` are those of one of the fitted battery's `n_cells` in series."""
    origin_v = float(np.float32(n_cells * np.median(tables.coefficients[..., OCV])))
    sizes = {
        "GAUGE_N_STATES": n_states,
        "GAUGE_N_COVARIANCES": _triangle(n_states),
        "GAUGE_N_COMPENSATED": n_compensated,
        "GAUGE_N_COMPENSATED_COVARIANCES": _triangle(n_compensated),
        "GAUGE_N_CIRCUIT_STATES": tables.time_constants.shape[-1],
        "GAUGE_N_TERMS": tables.coefficients.shape[-1],
    }
    arrays = {
        "knots": tables.knots,
        "knots_c": tables.knots_c,
        # The OCV is stored apart from the other coefficients, since it always needs full precision.
        "ocv_table": tables.coefficients[..., OCV] - origin_v / n_cells,
        "has_term": tables.coefficients[0, 0] > 0,
    }
    coefficients = tables.coefficients.copy()
    coefficients[..., OCV] = 0.0
    counts = {"N_KNOTS": len(tables.knots), "N_KNOTS_C": len(tables.knots_c)}
    structs: dict[str, Fields | list[Fields]] = {"battery": _battery(model, origin_v, tables.idle_c_rate)}
    return Fitted(
        kind, fit_of(model._identity), sizes, counts, structs, arrays, {"coefficients": coefficients}
    )


def _auto(estimator: SOCEstimator) -> Fitted:
    model = estimator._model()
    (cell,), (tuning,) = _fields(model.cell), _fields(model.tuning)
    fitted = _shared("auto", estimator, model.tables, cell["series"], N_STATES, n_compensated=1)
    track = Track.new()
    fitted.sizes.update(
        GAUGE_N_SUMMARISED=FIRST_ERROR,
        GAUGE_N_SUMMARISED_COVARIANCES=_triangle(FIRST_ERROR),
        GAUGE_N_SOC_BINS=track["monitor"]["passes"].size,
        GAUGE_N_EXTREME_CELLS=track["cells"]["soc_offset"].size,
        GAUGE_MAX_FILTERS=int(estimator.max_filters),
    )
    fitted.counts.update(N_MODES=len(model.modes), N_INITIAL_SOC_EDGES=len(model.initial_soc_edges))
    fitted.counts.update(IS_EXHAUSTIVE=int(tuning.pop("is_exhaustive") > 0))
    fitted.structs.update(cell=cell, tuning=tuning, modes=_fields(model.modes))
    fitted.arrays.update(initial_soc_edges=model.initial_soc_edges)
    fitted.tables.update(
        time_constants=model.tables.time_constants[:1, :1], errors=model.errors, shapes=model.shapes[:, None]
    )
    return fitted


def _ekf(model: ExtendedKalmanSOC) -> Fitted:
    require_number("measurement_noise", model.measurement_noise, 0, above=True)
    tables, n_states = model.circuit_._model, len(model._Q)
    fitted = _shared("ekf", model, tables, 1.0, n_states, n_compensated=n_states)
    tuning = model._tuning()._asdict() | {"P0": model._P0[np.tril_indices(n_states)]}
    fitted.structs.update(tuning={name: np.asarray(value, float) for name, value in tuning.items()})
    fitted.tables.update(time_constants=tables.time_constants, log_error=tables.log_error)
    return fitted


def take_values(model: Exportable) -> Fitted:
    model._check_fitted_state()
    return _auto(model) if isinstance(model, SOCEstimator) else _ekf(model)
