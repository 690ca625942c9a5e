"""A fleet from Python, in a DataFrame of pandas or of Dask."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from joblib import delayed
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from socml._data.contract import as_pandas, read_column
from socml._utils.diagnostic import emit, warning
from socml.estimators import check_can_forecast
from socml.exceptions import DataWarning
from socml.fleet._battery import Job, Outcome, run_battery, skipping_on_error
from socml.fleet._record import BatteryRecord, TimedLog, zone_of
from socml.fleet._sorting import PIECE, name_of, pieces_in_order
from socml.fleet._state import FleetState
from socml.fleet._summary import check_by, grouped_diagnostics, summarise
from socml.fleet._workers import run_tasks, share_out

_ROW = "socml row"
_READ = re.compile(r"time|current|run|(min|max)_cell_voltage|(voltage|temperature)(_\d+)?")

Found = tuple[list[Outcome], pd.DataFrame]


def estimate_fleet(
    model: Any,
    X: Any,
    by: str,
    *,
    state: bytes | None = None,
    forecast: bool | Mapping[str, Any] = False,
    n_jobs: int | None = None,
) -> Bunch:
    """Run one model on many batteries, and resume each from the state of an earlier call.

    A battery with bad data is named in a warning, gets no estimates and keeps its state. Rows that the state
    has passed are left out, but a battery's last log can be given again, and gets the same estimates.

    Parameters
    ----------
    model : fitted SOC estimator
    X : DataFrame of pandas or Dask
        The columns that `estimate` takes, and `by`. The batteries' rows may be interleaved, but each one's
        are in order, on a clock that keeps running between calls. Dask's partitions may be in any order.
    by : str
        The column that tells the batteries apart.
    state : bytes, optional
        The `state` of an earlier result, or the contents of a file from ``socml predict --state``.
    forecast : bool or dict, default=False
        Adds the columns of `SOCEstimator.forecast`. A dict holds its keywords.
    n_jobs : int, optional
        The processes for a pandas frame. By default, as many of this machine's cores as it can keep busy.
        A Dask frame is computed at once, by Dask's active scheduler.

    Returns
    -------
    Bunch
        `estimates`, a DataFrame of X's kind and with its index, holds `by`, any `run`, `time` and the columns
        of `estimate`. `summary` has a row for each battery, with the worst first. `state` is for the next
        call: store it only once the estimates are safe.

    See Also
    --------
    SOCEstimator.stream : One battery, sample by sample.

    Examples
    --------
    >>> import socml
    >>> cells = socml.datasets.load_sample()
    >>> model = socml.ExtendedKalmanSOC().fit(cells.data, cells.target)
    >>> fleet = cells.data.rename(columns={"run": "vehicle"})
    >>> early = socml.estimate_fleet(model, fleet[fleet.time < 600], "vehicle")
    >>> late = socml.estimate_fleet(model, fleet[fleet.time >= 600], "vehicle", state=early.state)
    >>> bool((late.estimates.soc == model.predict(cells.data)[fleet.time >= 600]).all())
    True
    """
    model = getattr(model, "best_estimator_", model)
    check_is_fitted(model)
    check_by(by)
    fleet = FleetState.resume(model, state, is_fleet=True)
    job = Job(model, dict(forecast) if isinstance(forecast, Mapping) else {} if forecast else None)
    if job.forecast is not None:
        check_can_forecast(model)
        model.stream().forecast_many([], **job.forecast)  # refuses a bad keyword once, not for each battery
    is_dask = hasattr(X, "to_delayed")
    X = X if is_dask else as_pandas(X)
    X = X[_columns_to_read(X, by)]
    outcomes, estimates, labels = (
        _with_dask(job, X, by, fleet.batteries)
        if is_dask
        else _with_joblib(job, X, by, fleet.batteries, n_jobs)
    )
    outcomes.sort(key=lambda outcome: outcome.name)
    fleet.take_in(outcomes)
    warnings, errors = grouped_diagnostics(outcomes, by)
    emit(*warnings, *(warning(DataWarning, one.code, "{skipped}", skipped=one) for one in errors))
    summary = summarise(fleet.batteries, outcomes, by)
    are_numbers = X[by].dtype.kind in "iu"
    summary[by] = [
        labels.get(name, int(name) if are_numbers and name.isdigit() else name) for name in summary[by]
    ]
    return Bunch(estimates=estimates, summary=summary, state=fleet.to_bytes())


def _columns_to_read(X: Any, by: str) -> list[str]:
    if not hasattr(X, "columns"):
        raise TypeError(f"X must be a DataFrame of pandas or Dask, not a {type(X).__name__}.")
    for name in by, "time", "current", "voltage_1" if "voltage_1" in X.columns else "voltage":
        if name not in X.columns:
            raise ValueError(
                f"X is missing the column {name!r}; it has {list(X.columns)}. It needs time (s), "
                "current (A), voltage (V), and the column that `by` names."
            )
    return [name for name in X.columns if name == by or _READ.fullmatch(str(name))]


def _labels_in(X: pd.DataFrame, by: str) -> dict[str, Any]:
    labels = {name_of(label): label for label in X[by].unique()}
    if "" in labels:
        raise ValueError(f"Some rows have no value in {by!r}. Name their battery, or drop them.")
    return labels


def _rows_of_each(X: pd.DataFrame, by: str) -> dict[str, np.ndarray]:
    codes, labels = pd.factorize(X[by])
    merged, names = pd.factorize(np.array([name_of(label) for label in labels], object))
    groups = pd.Series(merged[codes]).groupby(merged[codes]).indices
    return {names[code]: rows for code, rows in groups.items()}


def _run_rows(
    job: Job, rows: pd.DataFrame, record: BatteryRecord | None, outcome: Outcome
) -> list[pd.DataFrame]:
    chunks: list[pd.DataFrame] = []
    with skipping_on_error(outcome):
        if PIECE in rows:
            order = pieces_in_order(rows[PIECE].to_numpy(), lambda at: read_column(rows.iloc[at], "time"))
            rows = rows if order is None else rows.iloc[order]
        log = TimedLog(rows, read_column(rows, "time"), zone_of(rows["time"]))
        run_battery(job, log, record, outcome, lambda _, estimates: chunks.append(estimates))
        return chunks
    return []


def _run_frame(job: Job, X: pd.DataFrame, by: str, records: Mapping[str, BatteryRecord | None]) -> Found:
    """The outcomes, and the estimates by the labels of X's index, which must be unique."""
    outcomes, chunks = [], []
    for name, rows in _rows_of_each(X, by).items():
        outcomes.append(outcome := Outcome(name))
        chunks += _run_rows(job, X.iloc[rows].drop(columns=by), records[name], outcome)
    return outcomes, pd.concat(chunks) if chunks else pd.DataFrame({"soc": []}, np.zeros(0, int))


def _beside(X: pd.DataFrame, by: str, estimates: pd.DataFrame) -> pd.DataFrame:
    """Join estimates, whose index is the position in X, to those rows of X."""
    estimates = estimates.sort_index()
    rows = X.filter(list(dict.fromkeys([by, "run", "time"]))).iloc[estimates.index]
    return rows.assign(**{name: estimates[name].to_numpy() for name in estimates})


def _with_joblib(
    job: Job, X: pd.DataFrame, by: str, records: Mapping[str, BatteryRecord], n_jobs: int | None
) -> tuple[list[Outcome], pd.DataFrame, dict[str, Any]]:
    labels, rows_of, numbered = _labels_in(X, by), _rows_of_each(X, by), X.reset_index(drop=True)
    names = list(rows_of)
    tasks = [[names[k] for k in task] for task in share_out([len(rows_of[name]) for name in names])]
    calls = (
        delayed(_run_frame)(
            job,
            numbered.iloc[np.concatenate([np.zeros(0, int), *(rows_of[name] for name in task)])],
            by,
            {name: records.get(name) for name in task},
        )
        for task in tasks
    )
    found = list(run_tasks(calls, len(tasks), n_jobs))
    outcomes = [outcome for some, _ in found for outcome in some]
    estimates = [table for _, table in found if len(table)] or [found[0][1]]
    return outcomes, _beside(X, by, pd.concat(estimates)), labels


def _numbered(X: pd.DataFrame, partition_info: Any = None) -> pd.DataFrame:
    """A shuffle loses the order of the rows, so record each row's position first."""
    return X.assign(**{PIECE: partition_info["number"] if partition_info else 0, _ROW: np.arange(len(X))})


def _run_partition(job: Job, X: pd.DataFrame, by: str, records: Mapping[str, BatteryRecord | None]) -> Found:
    X = X.sort_values([PIECE, _ROW])
    outcomes, estimates = _run_frame(job, X.reset_index(drop=True), by, records)
    return outcomes, _beside(X, by, estimates)


def _outline(found: Found) -> tuple[list[Outcome], pd.DataFrame]:
    return found[0], found[1].head(1).copy()


def _estimates_like(found: Found, like: pd.DataFrame) -> pd.DataFrame:
    return found[1].reindex(columns=like.columns).astype(like.select_dtypes("number").dtypes.to_dict())


def _with_dask(
    job: Job, X: Any, by: str, records: Mapping[str, BatteryRecord]
) -> tuple[list[Outcome], Any, dict[str, Any]]:
    import dask
    import dask.dataframe

    # Dask shuffles by a label's hash, which must not depend on the partition's own categories.
    X = X.astype({by: X[by].dtype.categories.dtype}) if hasattr(X[by].dtype, "categories") else X
    parts = dask.persist(*X.map_partitions(_numbered).shuffle(on=by).to_delayed())
    labels = dask.compute(*(dask.delayed(_labels_in)(part, by) for part in parts))
    shared = dask.delayed(job, traverse=False)
    theirs = (dask.delayed({name: records.get(name) for name in some}, traverse=False) for some in labels)
    found = dask.persist(
        *(
            dask.delayed(_run_partition)(shared, part, by, own)
            for part, own in zip(parts, theirs, strict=True)
        )
    )
    outlines = dask.compute(*map(dask.delayed(_outline), found))
    like = pd.concat([head for _, head in outlines if len(head)] or [outlines[0][1]]).head(0)
    estimates = dask.dataframe.from_delayed(
        [dask.delayed(_estimates_like)(one, like) for one in found], meta=like, verify_meta=False
    )
    outcomes = [outcome for some, _ in outlines for outcome in some]
    return outcomes, estimates, {name: label for some in labels for name, label in some.items()}
