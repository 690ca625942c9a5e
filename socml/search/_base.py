"""The search loop that every searcher shares. A searcher only proposes candidates."""

import time
from abc import abstractmethod
from collections import Counter
from collections.abc import Generator
from contextlib import closing
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from sklearn.base import clone
from sklearn.model_selection import GroupKFold
from sklearn.utils import indexable
from sklearn.utils.metadata_routing import MethodMapping
from sklearn.utils.parallel import Parallel

from socml._persistence.saving import Saved
from socml._utils.autolog import without_autolog
from socml._utils.checks import check_count
from socml._utils.diagnostic import emit, warning
from socml.exceptions import SocmlWarning
from socml.optimize import check_range, has_stalled
from socml.search import _sklearn
from socml.search._evaluate import Evaluator, Outcome
from socml.search._folds import make_folds
from socml.search._kinds import SEARCH_KINDS
from socml.search._plan import Planner
from socml.search._space import Candidate, Space

# Yields a generation of candidates, and is sent their losses.
Proposals = Generator[list[Candidate], list[float], None]

_HISTORY = ("generation", "n_evaluations", "n_candidates", "best_score", "elapsed_s")

_SHARED_DOC = """Parameters
    ----------
    estimator : estimator
        Any scikit-learn estimator or pipeline.
    param_distributions : dict or list of dicts
        For each parameter, an Optuna distribution, a list of values or a frozen scipy distribution.
        Of several dicts, each candidate uses one.
    {own}
    stall_generations : int, optional
        Stop once this many generations together have raised the best score by no more than `tolerance`.
    tolerance : float, default=0.0
        In the unit of the score.
    max_time_s : float, optional
        Start no new candidate after this many seconds. Those under way, and the refit, still finish.
    cv : int, splitter or list of (train, test), optional
        As in scikit-learn, but if X has a `run` column, None or a number keeps runs (or `groups`) whole.
    scoring, refit
        As in `RandomizedSearchCV`. Of several metrics, the one that `refit` names is optimised, or else
        the first.
    verbose : int, default=0
        1 shows a progress bar, and more also prints each fit.
    n_jobs, pre_dispatch, random_state, error_score, return_train_score
        As in `RandomizedSearchCV`. Results do not depend on `n_jobs`.

    Attributes
    ----------
    cv_results_ : dict of arrays
        As in `RandomizedSearchCV`, with a row for each distinct candidate. It adds the `generation` that
        first proposed the candidate, and `n_proposals`, how often it was proposed.
    history_ : dict of arrays
        A row for each `generation`, from 1, with the totals so far: `n_evaluations` (repeats included),
        `n_candidates` (distinct), `best_score` and `elapsed_s`.
    best_estimator_, best_params_, best_score_, best_index_, scorer_, n_splits_, refit_time_, multimetric_
        As in `RandomizedSearchCV`.

    See Also
    --------
    sklearn.model_selection.RandomizedSearchCV : The searcher whose interface this one follows.
    socml.compare : Runs searches inside a comparison on held-out drive cycles."""


class BaseSearch(Saved, _sklearn.BaseSearchCV):
    """Replaces scikit-learn's loop, which refits repeats and gives up when one whole generation fails."""

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **_sklearn.BaseSearchCV._parameter_constraints,
        "random_state": ["random_state", np.random.Generator],
    }
    _own_parameters_doc: ClassVar[str] = ""
    _kinds = SEARCH_KINDS

    param_distributions: Any
    stall_generations: int | None
    tolerance: float
    max_time_s: float | None

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if cls.__doc__:
            shared = _SHARED_DOC.format(own=cls._own_parameters_doc)
            cls.__doc__ = cls.__doc__.replace("{parameters and attributes}", shared)

    def __getstate__(self) -> dict[str, Any]:
        """The scorer is of a private class of scikit-learn's, and follows from `scoring`."""
        return {name: value for name, value in super().__getstate__().items() if name != "scorer_"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if hasattr(self, "cv_results_") and not hasattr(self, "scorer_"):
            self._keep_scorer(self._get_scorers()[0])

    def _keep_scorer(self, scorer: Any) -> None:
        self.scorer_ = getattr(scorer, "_scorers", scorer)

    @abstractmethod
    def _budget(self) -> int:
        """Check the searcher's own settings, and return the most evaluations that they allow."""

    @abstractmethod
    def _propose(self, space: Space) -> Proposals: ...

    @_sklearn.fit_context(prefer_skip_nested_validation=False)
    @without_autolog()
    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Search, then refit the best candidate on all of X.

        Parameters
        ----------
        X, y : array-like
            What the estimator's `fit` takes.
        **params : dict
            `groups` goes to the splitter, and the rest to the estimator's `fit`.

        Returns
        -------
        self
        """
        if self.stall_generations is not None:
            check_count("stall_generations", self.stall_generations)
        if self.max_time_s is not None:
            check_range("max_time_s", self.max_time_s, 0)
        check_range("tolerance", self.tolerance, 0)
        if hasattr(self, "_skl_callbacks") and not hasattr(self, "_parent_callback_ctx"):
            advice = "This searcher calls no callbacks. Use verbose=1 and history_."
            emit(warning(SocmlWarning, "no_callbacks", advice))
        planner = Planner(self.estimator, Space(self.param_distributions), self._budget())
        scorer, _ = self._get_scorers()
        X, y = indexable(X, y)
        routed = self._get_routed_params_for_fit(_sklearn.check_method_params(X, params=params))
        folds = make_folds(self.cv, self.estimator, X, y, routed.splitter.split)

        with Parallel(n_jobs=self.n_jobs, pre_dispatch=self.pre_dispatch) as parallel:
            evaluator = Evaluator(
                planner,
                X,
                y,
                folds,
                parallel,
                scorer=scorer,
                fit_params=routed.estimator.fit,
                score_params=routed.scorer.score,
                return_train_score=self.return_train_score,
                error_score=self.error_score,
                verbose=self.verbose,
            )
            generations, history = self._search(evaluator)

        self._store_results(evaluator, generations)
        self.history_ = history
        self._keep_scorer(scorer)
        if self.refit:
            self._refit(X, y, routed.estimator.fit)
        return self

    def get_metadata_routing(self) -> Any:
        """Describe where metadata goes when scikit-learn's routing is on. The default folds take `groups`.

        Returns
        -------
        sklearn.utils.metadata_routing.MetadataRouter
        """
        router = super().get_metadata_routing()
        if self.cv is None or isinstance(self.cv, Integral):
            router.add(
                splitter=GroupKFold(), method_mapping=MethodMapping().add(caller="fit", callee="split")
            )
        return router

    def _search(self, evaluator: Evaluator) -> tuple[list[list[Candidate]], dict[str, np.ndarray]]:
        """Return the candidates that each generation had scored, and the history."""
        space, started = evaluator.planner.space, time.monotonic()
        deadline = started + (np.inf if self.max_time_s is None else self.max_time_s)
        generations, rows, best_losses = [], [], []
        loss_of: dict[Candidate, float] = {}
        n_evaluations, best_loss = 0, np.inf
        with closing(self._propose(space)) as proposals, self._progress_bar() as bar:
            task = bar.add_task(type(self).__name__, total=evaluator.planner.budget, best=np.nan)
            candidates = next(proposals)
            while candidates:
                evaluator.evaluate(candidates, deadline)
                scored = [candidate for candidate in candidates if candidate in evaluator.outcomes]
                for candidate in scored:
                    if candidate not in loss_of:
                        score = evaluator.mean_score(candidate, self.refit)
                        loss_of[candidate] = np.inf if np.isnan(score) else -score
                        best_loss = min(best_loss, loss_of[candidate])
                generations.append(scored)
                best_losses.append(best_loss)
                n_evaluations += len(scored)
                best, now = -best_loss if best_loss < np.inf else np.nan, time.monotonic()
                rows.append((len(generations), n_evaluations, len(loss_of), best, now - started))
                bar.update(task, completed=n_evaluations, best=best)
                stalled = has_stalled(best_losses, self.stall_generations, self.tolerance)
                if stalled or now >= deadline or len(loss_of) == space.size:
                    break
                try:
                    candidates = proposals.send([loss_of[candidate] for candidate in candidates])
                except StopIteration:
                    break
        return generations, dict(zip(_HISTORY, map(np.array, zip(*rows, strict=True)), strict=True))

    def _progress_bar(self) -> Progress:
        return Progress(
            *Progress.get_default_columns(),
            MofNCompleteColumn(),
            "best {task.fields[best]:.5g}",
            console=Console(stderr=True, quiet=not self.verbose),
            disable=not self.verbose,
        )

    def _store_results(self, evaluator: Evaluator, generations: list[list[Candidate]]) -> None:
        first_seen: dict[Candidate, int] = {}
        for number, candidates in enumerate(generations, 1):
            for candidate in candidates:
                first_seen.setdefault(candidate, number)
        counts = Counter(candidate for candidates in generations for candidate in candidates)
        outcomes = [outcome for candidate in first_seen for outcome in evaluator.outcomes[candidate]]
        _sklearn.report_failed_fits(outcomes, self.error_score)
        metrics = _spread_error_scores(outcomes)
        if metrics:
            self._check_refit_for_multimetric(metrics)
        self.multimetric_, self.n_splits_ = bool(metrics), len(evaluator.folds)
        results = self._format_results(
            [evaluator.planner.space.params(candidate) for candidate in first_seen],
            self.n_splits_,
            outcomes,
            {"generation": list(first_seen.values()), "n_proposals": [counts[c] for c in first_seen]},
        )
        metric = self.refit if metrics else "score"
        if self.refit or not metrics:
            if not callable(self.refit) and np.isnan(results[f"mean_test_{metric}"]).all():
                raise ValueError(
                    "No candidate has a score on every fold, so none is the best. Check that the scorer "
                    "returns a number and not NaN, or pass error_score='raise' to see why it fails."
                )
            self.best_index_ = self._select_best_index(self.refit, metric, results)
            self.best_params_ = results["params"][self.best_index_]
            if not callable(self.refit):
                self.best_score_ = results[f"mean_test_{metric}"][self.best_index_]
        self.cv_results_ = results

    def _refit(self, X: Any, y: Any, fit_params: dict[str, Any]) -> None:
        best = clone(self.estimator).set_params(**clone(self.best_params_, safe=False))
        started = time.perf_counter()
        best.fit(*((X,) if y is None else (X, y)), **fit_params)
        self.best_estimator_, self.refit_time_ = best, time.perf_counter() - started
        self.__dict__.pop("feature_names_in_", None)
        if hasattr(best, "feature_names_in_"):
            self.feature_names_in_ = best.feature_names_in_


def _spread_error_scores(outcomes: list[Outcome]) -> list[str]:
    """Return the names of the metrics if there are several, and give each a failed fit's one error score."""
    metrics = next((list(o["test_scores"]) for o in outcomes if isinstance(o["test_scores"], dict)), [])
    for outcome in outcomes if metrics else ():
        for part in outcome.keys() & {"test_scores", "train_scores"}:
            if not isinstance(outcome[part], dict):
                outcome[part] = dict.fromkeys(metrics, outcome[part])
    return metrics
