"""One entry to every single-objective method."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from socml._utils.checks import check_count
from socml.optimize._base import Box, Optimizer, Seed, check_range, has_stalled, make_rng
from socml.optimize._ga import GeneticAlgorithm
from socml.optimize._gsa import GravitationalSearch
from socml.optimize._mfo import MothFlame
from socml.optimize._pso import ParticleSwarm

OPTIMIZERS: dict[str, type[Optimizer]] = {
    "pso": ParticleSwarm,
    "gsa": GravitationalSearch,
    "ga": GeneticAlgorithm,
    "mfo": MothFlame,
}


class _Stop(Exception):
    """Ends a search from inside its objective, since scipy's own limits on evaluations are soft."""


class _Objective:
    """The user's function on the unit cube. It keeps the best point and the history, and ends the search."""

    def __init__(
        self,
        losses_of: Callable[[np.ndarray], Any],
        box: Box,
        population_size: int,
        n_generations: int,
        stalled: Callable[[list[float]], bool],
    ) -> None:
        self.losses_of, self.box, self.stalled = losses_of, box, stalled
        self.population_size, self.n_generations = population_size, n_generations
        self.x, self.fun, self.worst, self.nfev = box.low, np.inf, -np.inf, 0
        self.history: list[float] = []

    def __call__(self, unit: np.ndarray) -> np.ndarray:
        losses = np.asarray(self.losses_of(self.box.from_unit(unit)), dtype=float).ravel()
        if len(losses) != len(unit):
            raise ValueError(
                f"The function gave {len(losses)} values for {len(unit)} points. It must give one per point; "
                "for several objectives use pareto_front."
            )
        losses = np.where(np.isfinite(losses), losses, np.inf)
        best = losses.argmin()
        if losses[best] < self.fun:
            self.x, self.fun = self.box.from_unit(unit[best]), float(losses[best])
        self.nfev += len(unit)
        if self.nfev % self.population_size == 0:
            self.history.append(self.fun)
            if len(self.history) == self.n_generations:
                raise _Stop("The budget of evaluations is spent.")
            if self.stalled(self.history):
                raise _Stop("The best value has stalled.")
        return losses

    def at(self, unit: np.ndarray) -> float:
        loss = float(self(unit[None])[0])
        if np.isfinite(loss):
            self.worst = max(self.worst, loss)
            return loss
        # scipy's line search can back away from a failure only if its loss is of the others' magnitude.
        return self.worst + abs(self.worst) if np.isfinite(self.worst) else 1e100


def minimize(
    function: Callable[[np.ndarray], Any],
    bounds: ArrayLike,
    *,
    method: str = "pso",
    population_size: int = 20,
    n_generations: int = 50,
    vectorized: bool = False,
    x0: ArrayLike | None = None,
    stall_generations: int | None = None,
    tolerance: float = 0.0,
    random_state: Seed = None,
    **options: Any,
) -> optimize.OptimizeResult:
    """Minimise a function within bounds, in at most `population_size * n_generations` evaluations.

    Parameters
    ----------
    function : callable
        Maps a point of shape (d,) to its loss. A loss that is not finite marks a point to avoid.
    bounds : array-like of shape (d, 2)
        The lowest and highest value of each variable. Their units do not affect the search.
    method : {"pso", "gsa", "ga", "mfo", "annealing", "local"}
        Particle swarm, gravitational search, genetic algorithm, moth-flame, scipy's dual annealing, or
        scipy's L-BFGS-B from `x0` or the middle of the box.
    population_size, n_generations : int
        For "annealing" and "local", a generation is `population_size` evaluations.
    vectorized : bool
        Whether `function` maps an (n, d) array to n losses.
    x0 : array-like of shape (d,) or (k, d), optional
        A warm start: points for the first generation, clipped to the bounds. scipy's methods take the first.
    stall_generations : int, optional
        Stop once this many generations together have lowered the best loss by no more than `tolerance`.
    tolerance : float
        In the unit of the loss.
    random_state : int or numpy generator, optional
    **options
        - "pso": `inertia_start=0.8`, `inertia_end=0.3`, `cognitive=1.49`, `social=1.49`.
        - "gsa": `gravity=2.0` (G0, in box widths) and `decay=4.0` (alpha).
        - "ga": `encoding="real"` or "binary" (Gray-coded), `n_bits=16` per variable, `selection_rate=0.5`
          (the fraction that may breed), `crossover_rate=0.9` (per child), `mutation_rate=0.2` (per
          variable).
        - "mfo": `spiral=1.0` (b).
        - "annealing": keywords of `scipy.optimize.dual_annealing`. "local": options of L-BFGS-B.

    Returns
    -------
    scipy.optimize.OptimizeResult
        `x`, `fun`, `nfev`, `nit`, `message`, and `history`, the best loss after each generation.

    Examples
    --------
    >>> from socml.optimize import minimize
    >>> result = minimize(lambda x: (x[0] - 3) ** 2 + (x[1] + 1) ** 2, [(0, 10), (-5, 5)], random_state=0)
    >>> result.x.round(2).tolist()
    [3.0, -1.0]
    """
    methods = [*OPTIMIZERS, "annealing", "local"]
    if method not in methods:
        raise ValueError(f"method must be one of {', '.join(methods)}, not {method!r}.")
    check_count("population_size", population_size)
    check_count("n_generations", n_generations)
    if stall_generations is not None:
        check_count("stall_generations", stall_generations)
    check_range("tolerance", tolerance, 0)
    box, rng = Box(bounds), make_rng(random_state)
    starts = None if x0 is None else box.starts_to_unit(x0)
    objective = _Objective(
        function if vectorized else lambda points: [function(point) for point in points],
        box,
        population_size,
        n_generations,
        lambda history: has_stalled(history, stall_generations, tolerance),
    )
    cube, start = [(0.0, 1.0)] * box.n_dims, None if starts is None else starts[0]
    message = "The method has converged."
    try:
        if method == "annealing":
            options = {"maxiter": population_size * n_generations} | options
            optimize.dual_annealing(objective.at, cube, x0=start, rng=rng, **options)
        elif method == "local":
            # scipy's default tolerances are absolute, and would stop at once on a loss of small magnitude.
            options = {"ftol": 0.0, "gtol": 0.0} | options
            start = np.full(box.n_dims, 0.5) if start is None else start
            optimize.minimize(objective.at, start, method="L-BFGS-B", bounds=cube, options=options)
        else:
            optimizer = OPTIMIZERS[method](box.n_dims, population_size, n_generations, rng, starts, **options)
            while True:
                optimizer.tell(objective(optimizer.ask()))
    except _Stop as stop:
        message = str(stop)
    if not np.isfinite(objective.fun):
        raise ValueError(
            f"The function was not finite at any of {objective.nfev} points. Check it, or narrow the bounds."
        )
    history = objective.history + [objective.fun] * bool(objective.nfev % population_size)
    return optimize.OptimizeResult(
        x=objective.x,
        fun=objective.fun,
        nfev=objective.nfev,
        nit=len(history),
        history=np.array(history),
        success=True,
        message=message,
    )
