"""Several objectives at once, by Optuna's NSGA-II."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from socml._utils.checks import check_count
from socml.optimize._base import Box, Seed, make_rng
from socml.optimize._optuna import quiet_optuna


def pareto_front(
    function: Callable[[np.ndarray], ArrayLike],
    bounds: ArrayLike,
    *,
    population_size: int = 20,
    n_generations: int = 50,
    random_state: Seed = None,
) -> OptimizeResult:
    """Find the points where no loss can fall unless another rises, with NSGA-II.

    Parameters
    ----------
    function : callable
        Maps a point of shape (d,) to m losses. A point with a loss that is not finite is left out.
    bounds : array-like of shape (d, 2)
        The lowest and highest value of each variable.
    population_size, n_generations : int
        The function is evaluated `population_size * n_generations` times.
    random_state : int or numpy generator, optional

    Returns
    -------
    scipy.optimize.OptimizeResult
        The front's k points `x` (k, d) and their losses `fun` (k, m), by rising first loss, and `nfev`.

    Examples
    --------
    >>> from socml.optimize import pareto_front
    >>> front = pareto_front(lambda x: (x**2, (x - 2) ** 2), [(-5, 5)], n_generations=5, random_state=0)
    >>> bool(-0.2 < front.x.min() < front.x.max() < 2.2)
    True
    """
    import optuna

    check_count("population_size", population_size, 2)
    check_count("n_generations", n_generations)
    box, rng = Box(bounds), make_rng(random_state)
    cube = {f"x{index}": optuna.distributions.FloatDistribution(0, 1) for index in range(box.n_dims)}
    n_evaluations = population_size * n_generations

    def point_of(params: dict[str, float]) -> np.ndarray:
        return box.from_unit(np.array([params[name] for name in cube]))

    def losses_at(params: dict[str, float]) -> list[float]:
        losses = np.asarray(function(point_of(params)), dtype=float).ravel()
        return (losses if np.isfinite(losses).all() else np.full(len(losses), np.inf)).tolist()

    # A study must know the number of objectives, so the first point is evaluated before it exists.
    first = dict(zip(cube, rng.random(box.n_dims).tolist(), strict=True))
    first_losses = losses_at(first)
    sampler = optuna.samplers.NSGAIISampler(population_size=population_size, seed=int(rng.integers(2**31)))
    with quiet_optuna():
        study = optuna.create_study(directions=["minimize"] * len(first_losses), sampler=sampler)
        study.enqueue_trial(first)
        study.tell(study.ask(dict(cube)), first_losses)
        for _ in range(n_evaluations - 1):
            trial = study.ask(dict(cube))
            study.tell(trial, losses_at(trial.params))
    front = sorted({(tuple(trial.values), tuple(point_of(trial.params))) for trial in study.best_trials})
    losses, points = (np.array(column) for column in zip(*front, strict=True))
    if not np.isfinite(losses).all():
        raise ValueError(
            f"The function was not finite at any of {n_evaluations} points. Check it, or narrow the bounds."
        )
    return OptimizeResult(x=points, fun=losses, nfev=n_evaluations, success=True)
