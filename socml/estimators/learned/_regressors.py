"""SOC from history features and a regressor, after Lipu et al. (2018)."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.ensemble import RandomForestRegressor

from socml._contract import Log, Rows
from socml._jit import Floats
from socml.estimators._base import BaseSOC, State
from socml.estimators.learned._features import HistoryFeatures
from socml.estimators.learned._rbf_regressor import RBFNetworkRegressor

# Neighbouring rows are near twins, so more rows per tree cost time and size and add little.
_ROWS_PER_TREE = 20_000


class _LearnedSOC(BaseSOC):
    time_constants_s: Sequence[float]

    @abstractmethod
    def _regressor(self, n_rows: int) -> Any: ...

    def _fit(self, log: Log, soc: Floats) -> None:
        self.features_ = HistoryFeatures(self.time_constants_s)._fit(log)
        features = self.features_._transform(log)
        self._scale = self._feature_scale(features)
        self.regressor_ = self._regressor(len(soc)).fit(features / self._scale, soc)

    def _feature_scale(self, features: Floats) -> Floats:
        return np.ones(features.shape[1])

    def _start(self) -> State:
        return {"means": self.features_._start()}

    def _advance(self, state: State, rows: Rows, out: Floats) -> None:
        out[:, 0] = self.regressor_.predict(self.features_._advance(state["means"], rows) / self._scale)


class RandomForestSOC(_LearnedSOC):
    """A random forest on `HistoryFeatures`.

    Parameters
    ----------
    n_estimators : int, default=60
        Trees. Each draws at most 20,000 rows.
    min_samples_leaf : int, default=2
        Fewest rows in a leaf.
    max_features : float or int, default=0.6
        Share, or number, of the features that each split considers.
    time_constants_s : sequence of float, default=(10, 60, 300)
        Memory of the features, in seconds.
    n_jobs : int or None, default=None
        Threads that grow and read the trees.
    random_state : int, RandomState or None, default=0

    Attributes
    ----------
    features_ : HistoryFeatures
    regressor_ : sklearn.ensemble.RandomForestRegressor

    Examples
    --------
    >>> import socml
    >>> cells = socml.datasets.load_sample()
    >>> forest = socml.RandomForestSOC(n_estimators=5).fit(cells.data, cells.target)
    >>> forest.score(cells.data, cells.target) > 0.99
    True
    """

    def __init__(
        self,
        n_estimators: int = 60,
        *,
        min_samples_leaf: int = 2,
        max_features: float = 0.6,
        time_constants_s: Sequence[float] = (10, 60, 300),
        n_jobs: int | None = None,
        random_state: Any = 0,
    ) -> None:
        self.n_estimators = n_estimators
        self.min_samples_leaf = min_samples_leaf
        self.max_features = max_features
        self.time_constants_s = time_constants_s
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _regressor(self, n_rows: int) -> RandomForestRegressor:
        return RandomForestRegressor(
            self.n_estimators,
            min_samples_leaf=self.min_samples_leaf,
            max_features=self.max_features,
            max_samples=_ROWS_PER_TREE if n_rows > _ROWS_PER_TREE else None,
            n_jobs=self.n_jobs,
            random_state=self.random_state,
        )


class RBFNetworkSOC(_LearnedSOC):
    """An `RBFNetworkRegressor` on scaled `HistoryFeatures`.

    Parameters
    ----------
    n_hidden : int, default=300
        Hidden units.
    width : float, default=1.0
        Width of each unit, relative to the spread of the features.
    alpha : float, default=1e-10
        Penalty on the output weights.
    centers : {"kmeans", "random"}, default="kmeans"
        How to place the units.
    time_constants_s : sequence of float, default=(10, 60, 300)
        Memory of the features, in seconds.
    random_state : int, RandomState or None, default=0

    Attributes
    ----------
    features_ : HistoryFeatures
    regressor_ : RBFNetworkRegressor

    Examples
    --------
    >>> import socml
    >>> cells = socml.datasets.load_sample()
    >>> network = socml.RBFNetworkSOC(n_hidden=50).fit(cells.data, cells.target)
    >>> network.score(cells.data, cells.target) > 0.99
    True
    """

    def __init__(
        self,
        n_hidden: int = 300,
        *,
        width: float = 1.0,
        alpha: float = 1e-10,
        centers: str = "kmeans",
        time_constants_s: Sequence[float] = (10, 60, 300),
        random_state: Any = 0,
    ) -> None:
        self.n_hidden = n_hidden
        self.width = width
        self.alpha = alpha
        self.centers = centers
        self.time_constants_s = time_constants_s
        self.random_state = random_state

    def _feature_scale(self, features: Floats) -> Floats:
        """One scale for the voltages and one for the currents, so that a steady mean is not blown up."""
        scale = np.empty(features.shape[1])
        scale[0] = max(features[:, 0].std(), 10.0)
        scale[1::2] = features[:, 1].std() or 1.0
        scale[2::2] = 3 * np.sqrt(np.mean(features[:, 2] ** 2))
        return scale

    def _regressor(self, n_rows: int) -> RBFNetworkRegressor:
        return RBFNetworkRegressor(
            self.n_hidden,
            width=self.width,
            alpha=self.alpha,
            centers=self.centers,
            random_state=self.random_state,
        )
