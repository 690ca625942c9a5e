"""A radial basis function network for any regression."""

import warnings
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from scipy.linalg import eigh
from sklearn.base import RegressorMixin
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.utils import check_array, check_random_state, check_scalar, gen_batches
from sklearn.utils.validation import check_is_fitted, validate_data

from socml._persistence.saving import Saved
from socml._utils.autolog import without_autolog
from socml._utils.checks import check_shape, read_sample_weight, require_number
from socml._utils.jit import Floats, jit

_BATCH_ROWS = 4096
_ROWS_PER_CENTRE = 30


@jit
def _add_units(centers: Floats, gamma: float, weights: Floats, X: Floats, out: Floats) -> None:
    """Each row is worked out alone, so that a stream rounds as a batch does."""
    by_feature, distance_squared = np.ascontiguousarray(centers.T), np.empty(len(centers))
    for row in range(len(X)):
        distance_squared[:] = 0.0
        for feature in range(X.shape[1]):
            for unit in range(len(centers)):
                distance_squared[unit] += (X[row, feature] - by_feature[feature, unit]) ** 2
        for unit in range(len(centers)):
            out[row] += weights[unit] * np.exp(-gamma * distance_squared[unit])


class RBFNetworkRegressor(RegressorMixin, Saved):
    """Gaussian hidden units and a ridge-regularised linear output layer.

    Parameters
    ----------
    n_hidden : int, default=100
        Hidden units, at most one for each training row.
    width : float, default=1.0
        Standard deviation of each unit, as a multiple of the rows' RMS distance from their mean.
    alpha : float, default=1e-8
        Penalty on the squared output weights, relative to the mean squared error.
    centers : {"kmeans", "random"} or array of shape (n_hidden, n_features), default="kmeans"
        How to place the units, or their places.
    random_state : int, RandomState or None, default=None
        Seeds the placing of centres.

    Attributes
    ----------
    centers_ : ndarray of shape (n_hidden, n_features)
    width_ : float
        The units' standard deviation, in the units of X.
    coef_ : ndarray of shape (n_hidden,)
    intercept_ : float

    See Also
    --------
    RBFNetworkSOC : This network on the history features of a battery log.

    References
    ----------
    J. Moody and C. J. Darken, "Fast Learning in Networks of Locally-Tuned Processing Units", 1989.

    Examples
    --------
    >>> import numpy as np, socml
    >>> X = np.linspace(0, 6, 200)[:, None]
    >>> network = socml.RBFNetworkRegressor(20, random_state=0).fit(X, np.sin(X[:, 0]))
    >>> round(network.score(X, np.sin(X[:, 0])), 3)
    1.0
    """

    def __init__(
        self,
        n_hidden: int = 100,
        *,
        width: float = 1.0,
        alpha: float = 1e-8,
        centers: Any = "kmeans",
        random_state: Any = None,
    ) -> None:
        self.n_hidden = n_hidden
        self.width = width
        self.alpha = alpha
        self.centers = centers
        self.random_state = random_state

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Place the centres, then solve for the output weights.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
        y : array-like of shape (n_rows,)
        sample_weight : array-like of shape (n_rows,), optional
            The weight of each row in the squared error, and in the spread that sets the units' width.

        Returns
        -------
        self
        """
        check_scalar(self.n_hidden, "n_hidden", Integral, min_val=1)
        check_scalar(self.width, "width", Real, min_val=0, include_boundaries="neither")
        check_scalar(self.alpha, "alpha", Real, min_val=0)
        X, y = validate_data(self, X, y, dtype=np.float64, y_numeric=True)
        weight = np.ones(len(X)) if sample_weight is None else read_sample_weight(sample_weight, len(X))
        if not weight.all():
            X, y, weight = X[weight > 0], y[weight > 0], weight[weight > 0]
        self.centers_ = self._place_centers(X)
        variance = (
            X.var(axis=0)
            if sample_weight is None
            else np.average((X - np.average(X, axis=0, weights=weight)) ** 2, axis=0, weights=weight)
        )
        self.width_ = self.width * (float(np.sqrt(variance.sum())) or 1.0)

        moments, total_weight = np.zeros((len(self.centers_) + 2,) * 2), weight.sum()
        for batch in gen_batches(len(X), _BATCH_ROWS):
            columns = np.column_stack([self._hidden(X[batch]), y[batch], np.ones(len(y[batch]))])
            columns *= np.sqrt(weight[batch, None])
            moments += columns.T @ columns / total_weight
        means = moments[-1, :-1]
        covariance = moments[:-1, :-1] - np.outer(means, means)
        # Wide units are nearly collinear: a floor on the eigenvalues keeps rounding out of the weights.
        values, vectors = eigh(covariance[:-1, :-1])
        self.coef_ = vectors @ (vectors.T @ covariance[:-1, -1] / np.maximum(values + self.alpha, 1e-13))
        self.intercept_ = float(means[-1] - means[:-1] @ self.coef_)
        return self

    def predict(self, X: Any) -> Floats:
        """Return the network's output for each row.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)

        Returns
        -------
        ndarray of shape (n_rows,)
        """
        check_is_fitted(self)
        return self._output(validate_data(self, X, dtype=np.float64, reset=False))

    def _output(self, X: Floats) -> Floats:
        out = np.full(len(X), self.intercept_)
        _add_units(self.centers_, 0.5 / self.width_**2, self.coef_, np.require(X, float, ["C", "W"]), out)
        return out

    def _check_fitted_state(self) -> None:
        n_units, _ = check_shape("centers_", self.centers_, None, int(self.n_features_in_))
        check_shape("coef_", self.coef_, n_units)
        require_number("width_", self.width_, 1e-100, 1e100)  # so that its square is a normal float
        require_number("intercept_", self.intercept_, -np.inf)

    def _hidden(self, X: Floats) -> Floats:
        origin = self.centers_.mean(axis=0)
        return rbf_kernel(X - origin, self.centers_ - origin, gamma=0.5 / self.width_**2)

    def _place_centers(self, X: Floats) -> Floats:
        if not isinstance(self.centers, str):
            centers = check_array(self.centers, dtype=np.float64, copy=True)
            if centers.shape[1] != X.shape[1]:
                raise ValueError(f"centers has {centers.shape[1]} columns. Give it X's {X.shape[1]}.")
            return centers
        if self.centers not in ("kmeans", "random"):
            raise ValueError(f"centers is {self.centers!r}. Use 'kmeans', 'random' or an array.")
        if len(X) <= self.n_hidden:
            return np.unique(X, axis=0)
        random = check_random_state(self.random_state)
        drawn = X[random.permutation(len(X))[: _ROWS_PER_CENTRE * self.n_hidden]]
        if self.centers == "random":
            return drawn[: self.n_hidden]
        with without_autolog(), warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # The ridge allows duplicate centres.
            return (
                KMeans(self.n_hidden, n_init=1, max_iter=30, random_state=random).fit(drawn).cluster_centers_
            )
