"""Errors of SOC estimates. SOC goes in as a fraction, and errors come out in percentage points.

For a scikit-learn scorer, use ``make_scorer(socml.metrics.rmse, greater_is_better=False)``.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

__all__ = ["mae", "mape", "max_error", "rmse", "summary"]

_MAPE_FLOOR = 0.05


def _points(y_true: ArrayLike, y_pred: ArrayLike) -> NDArray[np.float64]:
    reference, estimate = np.asarray(y_true, dtype=float), np.asarray(y_pred, dtype=float)
    if reference.shape != estimate.shape or not reference.size:
        raise ValueError(
            f"y_true has shape {reference.shape} and y_pred {estimate.shape}. Pass one estimate for each "
            "reference, and at least one."
        )
    for name, soc in ("y_true", reference), ("y_pred", estimate):
        if not np.isfinite(soc).all():
            raise ValueError(f"{name} holds NaN or infinite values. Drop those rows from both.")
    if reference.max() > 1.5:
        raise ValueError(f"y_true reaches {reference.max():.4g}, so it looks like percent. Divide it by 100.")
    return 100 * np.abs(estimate - reference)


def rmse(y_true: ArrayLike, y_pred: ArrayLike) -> float:
    """Root-mean-square error, in percentage points.

    Parameters
    ----------
    y_true, y_pred : array-like
        Reference and estimated SOC, as fractions.

    Examples
    --------
    >>> from socml import metrics
    >>> round(metrics.rmse([0.5, 0.5], [0.51, 0.43]), 2)
    5.0
    """
    return float(np.sqrt(np.mean(_points(y_true, y_pred) ** 2)))


def mae(y_true: ArrayLike, y_pred: ArrayLike) -> float:
    """Mean absolute error, in percentage points.

    Parameters
    ----------
    y_true, y_pred : array-like
        Reference and estimated SOC, as fractions.

    Examples
    --------
    >>> from socml import metrics
    >>> round(metrics.mae([0.5, 0.5], [0.51, 0.43]), 2)
    4.0
    """
    return float(_points(y_true, y_pred).mean())


def mape(y_true: ArrayLike, y_pred: ArrayLike) -> float:
    """Mean absolute error relative to the reference, in percent.

    A reference under 5% SOC counts as 5%. Otherwise the last rows before empty would decide the result.

    Parameters
    ----------
    y_true, y_pred : array-like
        Reference and estimated SOC, as fractions.

    Examples
    --------
    >>> from socml import metrics
    >>> round(metrics.mape([0.5, 0.0], [0.51, 0.01]), 2)
    11.0
    """
    return float(np.mean(_points(y_true, y_pred) / np.maximum(y_true, _MAPE_FLOOR)))


def max_error(y_true: ArrayLike, y_pred: ArrayLike) -> float:
    """Largest absolute error, in percentage points.

    Parameters
    ----------
    y_true, y_pred : array-like
        Reference and estimated SOC, as fractions.

    Examples
    --------
    >>> from socml import metrics
    >>> round(metrics.max_error([0.5, 0.5], [0.51, 0.43]), 2)
    7.0
    """
    return float(_points(y_true, y_pred).max())


def summary(y_true: ArrayLike, y_pred: ArrayLike) -> dict[str, float]:
    """All four errors, by name.

    Parameters
    ----------
    y_true, y_pred : array-like
        Reference and estimated SOC, as fractions.

    Examples
    --------
    >>> from socml import metrics
    >>> metrics.summary([0.5], [0.75])
    {'rmse': 25.0, 'mae': 25.0, 'mape': 50.0, 'max_error': 25.0}
    """
    return {error.__name__: error(y_true, y_pred) for error in (rmse, mae, mape, max_error)}
