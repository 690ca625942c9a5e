"""The searchers that move a population through the space."""

from typing import Any, ClassVar

import numpy as np

from socml._utils.checks import check_count
from socml.optimize import OPTIMIZERS, make_rng
from socml.search._base import BaseSearch, Proposals
from socml.search._space import Space


class PopulationSearch(BaseSearch):
    _method: ClassVar[str]
    _own_parameters_doc = """population_size : int, default=10
        Candidates in each generation.
    n_generations : int, default=10
        At most `population_size * n_generations` candidates are evaluated.
    options : dict, optional
        The method's own settings, as listed in `socml.optimize.minimize`."""

    def __init__(
        self,
        estimator: Any,
        param_distributions: dict[str, Any],
        *,
        population_size: int = 10,
        n_generations: int = 10,
        options: dict[str, Any] | None = None,
        stall_generations: int | None = None,
        tolerance: float = 0.0,
        max_time_s: float | None = None,
        scoring: Any = None,
        n_jobs: int | None = None,
        refit: Any = True,
        cv: Any = None,
        verbose: int = 0,
        pre_dispatch: int | str = "2*n_jobs",
        random_state: Any = None,
        error_score: float | str = np.nan,
        return_train_score: bool = False,
    ) -> None:
        super().__init__(
            estimator,
            scoring=scoring,
            n_jobs=n_jobs,
            refit=refit,
            cv=cv,
            verbose=verbose,
            pre_dispatch=pre_dispatch,
            error_score=error_score,
            return_train_score=return_train_score,
        )
        self.param_distributions = param_distributions
        self.population_size = population_size
        self.n_generations = n_generations
        self.options = options
        self.stall_generations = stall_generations
        self.tolerance = tolerance
        self.max_time_s = max_time_s
        self.random_state = random_state

    def _budget(self) -> int:
        check_count("population_size", self.population_size, 2)
        check_count("n_generations", self.n_generations)
        return self.population_size * self.n_generations

    def _propose(self, space: Space) -> Proposals:
        shape = len(space.axes), self.population_size, self.n_generations
        try:
            optimizer = OPTIMIZERS[self._method](*shape, make_rng(self.random_state), **self.options or {})
        except TypeError:
            raise ValueError(
                f"options is {self.options!r}. Give a dict of the settings that socml.optimize.minimize "
                f"lists for {self._method!r}."
            ) from None
        for _ in range(self.n_generations):
            losses = yield [space.candidate_at(point) for point in optimizer.ask().tolist()]
            optimizer.tell(losses)


class GSASearchCV(PopulationSearch):
    """Tune an estimator by gravitational search, after Lipu et al. (2018).

    {parameters and attributes}

    References
    ----------
    M. S. H. Lipu et al., "State of Charge Estimation for Lithium-ion Battery Based on Random Forests
    Technique with Gravitational Search Algorithm", 2018.

    Examples
    --------
    >>> import socml
    >>> from optuna.distributions import FloatDistribution
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import Ridge
    >>> space = {"alpha": FloatDistribution(1e-3, 1e3, log=True)}
    >>> search = socml.GSASearchCV(Ridge(), space, n_generations=3, cv=2, random_state=0)
    >>> bool(search.fit(*load_diabetes(return_X_y=True)).best_score_ > 0.45)
    True
    """

    _method = "gsa"


class PSOSearchCV(PopulationSearch):
    """Tune an estimator with a particle swarm whose inertia falls.

    {parameters and attributes}

    References
    ----------
    L. Rozaqi et al., "Comparison between RLS-GA and RLS-PSO for Li-ion battery SOC and SOH estimation: A
    simulation study", 2017.

    Examples
    --------
    >>> import socml
    >>> from optuna.distributions import FloatDistribution
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import Ridge
    >>> space = {"alpha": FloatDistribution(1e-3, 1e3, log=True)}
    >>> search = socml.PSOSearchCV(Ridge(), space, n_generations=3, cv=2, random_state=0)
    >>> bool(search.fit(*load_diabetes(return_X_y=True)).best_score_ > 0.45)
    True
    """

    _method = "pso"


class GASearchCV(PopulationSearch):
    """Tune an estimator with a genetic algorithm, real-coded or binary.

    {parameters and attributes}

    References
    ----------
    L. Rozaqi et al., "Comparison between RLS-GA and RLS-PSO for Li-ion battery SOC and SOH estimation: A
    simulation study", 2017.

    Examples
    --------
    >>> import socml
    >>> from optuna.distributions import FloatDistribution
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import Ridge
    >>> space = {"alpha": FloatDistribution(1e-3, 1e3, log=True)}
    >>> search = socml.GASearchCV(Ridge(), space, n_generations=3, cv=2, random_state=0)
    >>> bool(search.fit(*load_diabetes(return_X_y=True)).best_score_ > 0.45)
    True
    """

    _method = "ga"


class MFOSearchCV(PopulationSearch):
    """Tune an estimator by moth-flame optimisation, after Lai et al. (2018).

    {parameters and attributes}

    References
    ----------
    X. Lai et al., "A Fuzzy State-of-Charge Estimation Algorithm Combining Ampere-Hour and an Extended
    Kalman Filter for Li-Ion Batteries Based on Multi-Model Global Identification", 2018.

    Examples
    --------
    >>> import socml
    >>> from optuna.distributions import FloatDistribution
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import Ridge
    >>> space = {"alpha": FloatDistribution(1e-3, 1e3, log=True)}
    >>> search = socml.MFOSearchCV(Ridge(), space, n_generations=3, cv=2, random_state=0)
    >>> bool(search.fit(*load_diabetes(return_X_y=True)).best_score_ > 0.45)
    True
    """

    _method = "mfo"
