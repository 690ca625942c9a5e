"""The searcher that asks an Optuna sampler."""

import _thread
import pickle
from contextlib import suppress
from copy import copy, deepcopy
from typing import Any, Self

import numpy as np
import optuna
from optuna.samplers import BaseSampler, TPESampler

from socml._utils.checks import check_count
from socml._utils.diagnostic import emit, warning
from socml.exceptions import SocmlWarning
from socml.optimize import make_rng, quiet_optuna
from socml.search._base import BaseSearch, Proposals
from socml.search._space import Space


class _NewLock:
    """Stands in for a lock, and becomes a new one when it is copied or unpickled."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _thread.allocate_lock, ()


def _copyable(value: Any) -> Any:
    """A sampler that can be copied and pickled. Optuna's genetic samplers hold a lock, which cannot."""
    if isinstance(value, BaseSampler):
        value = copy(value)
        vars(value).update({name: _copyable(part) for name, part in vars(value).items()})
    return _NewLock() if isinstance(value, _thread.LockType) else value


class OptunaSearchCV(BaseSearch):
    """Tune an estimator with an Optuna sampler.

    {parameters and attributes}

    References
    ----------
    T. Akiba et al., "Optuna: A Next-generation Hyperparameter Optimization Framework", 2019.

    Examples
    --------
    >>> import socml
    >>> from optuna.distributions import FloatDistribution
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import Ridge
    >>> space = {"alpha": FloatDistribution(1e-3, 1e3, log=True)}
    >>> search = socml.OptunaSearchCV(Ridge(), space, n_trials=15, cv=2, random_state=0)
    >>> bool(search.fit(*load_diabetes(return_X_y=True)).best_score_ > 0.45)
    True
    """

    _own_parameters_doc = """n_trials : int, default=100
        The most candidates to evaluate.
    sampler : optuna.samplers.BaseSampler, optional
        By default TPE, seeded by `random_state`. Another is copied, and keeps its own seed.
        It sees a plain list as the positions 0, 1, 2, ...
    batch_size : int, default=1
        Trials in a generation, which run side by side. Raise it when there are more workers than folds."""

    def __init__(
        self,
        estimator: Any,
        param_distributions: dict[str, Any],
        *,
        n_trials: int = 100,
        sampler: BaseSampler | None = None,
        batch_size: int = 1,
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
        self.n_trials = n_trials
        self.sampler = sampler
        self.batch_size = batch_size
        self.stall_generations = stall_generations
        self.tolerance = tolerance
        self.max_time_s = max_time_s
        self.random_state = random_state

    def __sklearn_clone__(self) -> Self:
        stand_in = copy(self)
        stand_in.sampler = _copyable(self.sampler)
        return super(OptunaSearchCV, stand_in).__sklearn_clone__()

    def __getstate__(self) -> dict[str, Any]:
        """A sampler has no plain form. Pickled apart, one that no longer loads does not cost the results."""
        state = super().__getstate__() | {"sampler": _copyable(self.sampler)}
        if type(self.sampler).__module__.startswith("optuna.") and hasattr(self, "cv_results_"):
            with suppress(pickle.PicklingError, AttributeError):  # It may hold a lambda, for cloudpickle.
                state["sampler"] = pickle.dumps(state["sampler"])
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        # Only a pickle gets here: a .socml file has no way to spell bytes.
        if type(self.sampler) is bytes:
            try:
                self.sampler = pickle.loads(self.sampler)
            except Exception as error:  # unpickling can raise anything
                self.sampler = None
                template = (
                    "This search's sampler does not load under Optuna {version} ({cause}). Its results are "
                    "intact. Set `sampler` again before you fit it again."
                )
                emit(
                    warning(
                        SocmlWarning, "sampler_lost", template, version=optuna.__version__, cause=str(error)
                    )
                )

    def _budget(self) -> int:
        check_count("n_trials", self.n_trials)
        check_count("batch_size", self.batch_size)
        if self.sampler is not None and not isinstance(self.sampler, BaseSampler):
            raise ValueError(f"sampler is {self.sampler!r}. Give one such as optuna.samplers.TPESampler().")
        return self.n_trials

    def _propose(self, space: Space) -> Proposals:
        seed = int(make_rng(self.random_state).integers(2**31))
        with quiet_optuna():
            study = optuna.create_study(sampler=deepcopy(_copyable(self.sampler)) or TPESampler(seed=seed))
        # An exhaustive sampler stops its study when done, which Optuna allows only inside its own loop.
        stops: list[bool] = []
        vars(study)["stop"] = lambda: stops.append(True)
        distributions = {axis: dimension.distribution for axis, dimension in space.axes.items()}
        for n_asked in range(0, self.n_trials, self.batch_size):
            trials = [study.ask(distributions) for _ in range(min(self.batch_size, self.n_trials - n_asked))]
            losses = yield [space.candidate_of(trial.params) for trial in trials]
            with quiet_optuna():
                # A failure is told as an infinite loss: a sampler would ignore a failed trial, and try again.
                for trial, loss in zip(trials, losses, strict=True):
                    study.tell(trial, loss)
            if stops:
                return
