"""The smoothing of Lipu et al. (2018)."""

from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags, check_scalar
from sklearn.utils.validation import check_is_fitted, validate_data

from socml._data.contract import COLUMNS, read_column
from socml._persistence.saving import Saved
from socml._utils.jit import Floats


def _is_log(X: Any) -> bool:
    return isinstance(X, pd.DataFrame) and set(COLUMNS[:3]) <= set(X.columns)


def _split_off_runs(X: Any) -> tuple[Any, Any]:
    if _is_log(X) and X["time"].dtype.kind in "mM":
        X = X.assign(time=read_column(X, "time"))
    if isinstance(X, pd.DataFrame) and "run" in X:
        codes = pd.factorize(X["run"])[0]
        return X.drop(columns="run"), np.cumsum(np.diff(codes, prepend=-2) != 0)
    return X, None


class _SmoothedLog(np.ndarray):
    """The means of a log. To scikit-learn it is a plain array, and socml's estimators read `to_pandas()`."""

    # A slice or a copy has no log.
    log: pd.DataFrame | None = None

    def to_pandas(self) -> pd.DataFrame:
        return pd.DataFrame(np.asarray(self)) if self.log is None else self.log

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else np.asarray(array)

    def __reduce__(self) -> tuple[Any, ...]:
        return _with_log, (np.asarray(self), self.log)


def _with_log(means: Floats, log: pd.DataFrame | None) -> Floats:
    smoothed = means.view(_SmoothedLog)
    smoothed.log = log
    return smoothed


class MovingAverage(OneToOneFeatureMixin, TransformerMixin, Saved):
    """The trailing mean of every column. It restarts where a `run` column changes.

    The result is an array without the `run` column. If the next step of a pipeline is one of socml's
    estimators, that step gets the smoothed signals with the log's own `time` and `run`.

    Parameters
    ----------
    window : int, default=60
        Rows in the mean. The first rows of a run use as many as there are. NaN is skipped.

    See Also
    --------
    HistoryFeatures : Averages over time, which do not depend on the sampling period.

    References
    ----------
    M. S. H. Lipu et al., "State of Charge Estimation for Lithium-ion Battery Based on Random Forests
    Technique with Gravitational Search Algorithm", 2018.

    Examples
    --------
    >>> import socml
    >>> socml.MovingAverage(window=2).fit_transform([[1.0], [3.0], [7.0]]).ravel().tolist()
    [1.0, 2.0, 5.0]
    """

    def __init__(self, window: int = 60) -> None:
        self.window = window

    def fit(self, X: Any, y: Any = None) -> Self:
        """Note the columns. Nothing is learned from the values.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
        y : ignored

        Returns
        -------
        self
        """
        check_scalar(self.window, "window", Integral, min_val=1)
        validate_data(self, _split_off_runs(X)[0], ensure_all_finite="allow-nan")
        return self

    def transform(self, X: Any) -> Floats:
        """Return the means, with a row for each row of X.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)

        Returns
        -------
        ndarray
        """
        check_is_fitted(self)
        table, runs = _split_off_runs(X)
        values = pd.DataFrame(
            validate_data(self, table, reset=False, dtype=float, ensure_all_finite="allow-nan")
        )
        source = values if runs is None else values.groupby(runs)
        means = np.array(source.rolling(self.window, min_periods=1).mean())
        if not _is_log(X):
            return means
        kept = {name: X[name].array for name in ("time", "run") if name in X}
        return _with_log(means, pd.DataFrame(means, X.index, table.columns).assign(**kept))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
