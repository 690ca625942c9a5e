"""SOC from history features and a random forest, after Lipu et al. (2018)."""

from collections.abc import Sequence
from typing import Any

import joblib
import numpy as np
from sklearn.ensemble import RandomForestRegressor
from sklearn.utils import gen_even_slices

from socml._utils.autolog import without_autolog
from socml._utils.checks import check_count
from socml._utils.jit import Floats
from socml.estimators.learned._base import LearnedSOC
from socml.estimators.learned._trees import Trees, add_trees, check_flat, flatten, rebuild

# Neighbouring rows are almost equal, so more rows per tree cost time and size and add little.
_ROWS_PER_TREE = 20_000
# Fewer rows than this are read before a thread has started.
_ROWS_PER_THREAD = 2000


class RandomForestSOC(LearnedSOC):
    """A random forest on `HistoryFeatures`.

    Parameters
    ----------
    n_estimators : int, default=60
        Trees. Each draws at most 20,000 rows.
    min_samples_leaf : int, default=2
        Fewest rows in a leaf.
    max_features : float or int, default=0.6
        Fraction, or number, of the features that each split considers.
    time_constants_s : sequence of float, default=(10, 60, 300)
        Time constants of the features' moving averages, in seconds.
    n_jobs : int or None, default=None
        Threads that grow and read the trees.
    random_state : int, RandomState or None, default=0

    Attributes
    ----------
    features_ : HistoryFeatures
    regressor_ : sklearn.ensemble.RandomForestRegressor
        The trees are kept as plain arrays, and this copy is made from them when it is first asked for.
    feature_importances_ : pandas.Series
        The forest's impurity-based importance of each history feature, by name.

    See Also
    --------
    RegressorSOC : Any regressor on the same features.
    RBFNetworkSOC : A smooth network on the same features.

    References
    ----------
    M. S. H. Lipu et al., "State of Charge Estimation for Lithium-ion Battery Based on Random Forests
    Technique with Gravitational Search Algorithm", 2018.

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

    @property
    def regressor_(self) -> RandomForestRegressor:
        if "_rebuilt" not in vars(self):
            forest = self._regressor(self._forest["n_rows"]).set_params(n_estimators=self._n_trees)
            with without_autolog():
                self._rebuilt = rebuild(self._forest, forest, len(self._scale))
        return self._rebuilt

    @regressor_.setter
    def regressor_(self, forest: RandomForestRegressor) -> None:
        flat = flatten(forest)
        check_flat(flat, len(self._scale))
        self._forest = flat
        self._use_trees(len(forest.estimators_))

    def _use_trees(self, count: int) -> None:
        """Estimate with the first trees only."""
        self._n_trees = count
        self.__dict__.pop("_rebuilt", None)

    def _regress(self, features: Floats) -> Floats:
        total = np.zeros(len(features))
        self._add_trees(0, features, total)
        return total / self._n_trees

    def _add_trees(self, first: int, features: Floats, total: Floats) -> None:
        """Add the trees from `first` on. Threads share the rows, so their number cannot change the sum."""
        # scikit-learn chose the thresholds for features rounded to single precision.
        trees, rounded = Trees(**self._forest["trees"]), features.astype(np.float32, order="C")
        n_threads = len(total) // _ROWS_PER_THREAD
        if n_threads < 2 or (n_threads := min(n_threads, joblib.effective_n_jobs(self.n_jobs))) < 2:
            add_trees(trees, first, self._n_trees, rounded, total)
            return
        joblib.Parallel(n_threads, require="sharedmem")(
            joblib.delayed(add_trees)(trees, first, self._n_trees, rounded[rows], total[rows])
            for rows in gen_even_slices(len(total), n_threads)
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name != "_rebuilt"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "regressor_" in vars(self):  # Format 1 held scikit-learn's own forest.
            self.regressor_ = self.__dict__.pop("regressor_")

    def _check_fitted_state(self) -> None:
        super()._check_fitted_state()
        check_flat(self._forest, len(self._scale))
        check_count("_n_trees", self._n_trees, 1, len(self._forest["seeds"]))
