"""The smoothing of Lipu et al. (2018)."""

from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags, check_scalar
from sklearn.utils.validation import check_is_fitted, validate_data

from socml._persistence.saving import Saved
from socml._utils.jit import Floats


def _split_off_runs(X: Any) -> tuple[Any, Any]:
    if isinstance(X, pd.DataFrame) and "run" in X:
        codes = pd.factorize(X["run"])[0]
        return X.drop(columns="run"), np.cumsum(np.diff(codes, prepend=-2) != 0)
    return X, None


class MovingAverage(OneToOneFeatureMixin, TransformerMixin, Saved):
    """The trailing mean of every column. It restarts where a `run` column changes, and drops that column.

    Parameters
    ----------
    window : int, default=60
        Rows in the mean. The first rows of a run use as many as there are. NaN is skipped.

    Examples
    --------
    >>> import socml
    >>> socml.MovingAverage(window=2).fit_transform([[1.0], [3.0], [7.0]]).ravel().tolist()
    [1.0, 2.0, 5.0]
    """

    def __init__(self, window: int = 60) -> None:
        self.window = window

    def fit(self, X: Any, y: Any = None) -> Self:
        """Note the columns. Nothing is learned from the values."""
        check_scalar(self.window, "window", Integral, min_val=1)
        validate_data(self, _split_off_runs(X)[0], ensure_all_finite="allow-nan")
        return self

    def transform(self, X: Any) -> Floats:
        """Return the means, with a row for each row of X."""
        check_is_fitted(self)
        X, runs = _split_off_runs(X)
        values = pd.DataFrame(validate_data(self, X, reset=False, dtype=float, ensure_all_finite="allow-nan"))
        source = values if runs is None else values.groupby(runs)
        return np.array(source.rolling(self.window, min_periods=1).mean())

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
