"""SOC from history features and a radial basis function network."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from socml._utils.checks import check_shape
from socml._utils.jit import Floats
from socml.estimators.learned._base import LearnedSOC
from socml.estimators.learned._features import CURRENTS, TEMPERATURE, VOLTAGES
from socml.estimators.learned._rbf_regressor import RBFNetworkRegressor


class RBFNetworkSOC(LearnedSOC):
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
        Time constants of the features' moving averages, in seconds.
    random_state : int, RandomState or None, default=0

    Attributes
    ----------
    features_ : HistoryFeatures
    regressor_ : RBFNetworkRegressor

    See Also
    --------
    RegressorSOC : Any regressor on the same features.
    RandomForestSOC : A forest on the same features.

    References
    ----------
    M. S. H. Lipu et al., "State of Charge Estimation for Lithium-ion Battery Based on Random Forests
    Technique with Gravitational Search Algorithm", 2018.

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
        """One scale for the voltages and one for the currents, so a steady average is not magnified."""
        scale = np.empty(features.shape[1])
        scale[TEMPERATURE] = max(features[:, TEMPERATURE].std(), 10.0)
        scale[VOLTAGES] = features[:, VOLTAGES.start].std() or 1.0
        scale[CURRENTS] = 3 * np.sqrt(np.mean(features[:, CURRENTS.start] ** 2))
        return scale

    def _regressor(self, n_rows: int) -> RBFNetworkRegressor:
        return RBFNetworkRegressor(
            self.n_hidden,
            width=self.width,
            alpha=self.alpha,
            centers=self.centers,
            random_state=self.random_state,
        )

    def _regress(self, features: Floats) -> Floats:
        return self.regressor_._output(features)

    def _check_fitted_state(self) -> None:
        super()._check_fitted_state()
        check_shape("centers_", self.regressor_.centers_, None, len(self._scale))
