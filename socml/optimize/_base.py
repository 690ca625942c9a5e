"""The ask/tell loop, the box and the stall rule that every optimiser shares."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from socml._utils.checks import check_count

Seed = int | np.random.Generator | np.random.RandomState | None


def check_range(name: str, value: object, low: float, high: float = np.inf) -> None:
    if not isinstance(value, Real) or not low <= float(value) <= high:
        raise ValueError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}.")


def make_rng(random_state: Seed) -> np.random.Generator:
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31 - 1)
    return np.random.default_rng(random_state)


def has_stalled(best_losses: Sequence[float], generations: int | None, tolerance: float) -> bool:
    """Whether the last `generations` generations together gained no more than `tolerance`."""
    if generations is None or len(best_losses) <= generations or not np.isfinite(best_losses[-1]):
        return False
    return best_losses[-1 - generations] - best_losses[-1] <= tolerance


class Box:
    """Maps bounds to the unit cube. Optimisers move in the cube, so the units of a problem cannot matter."""

    def __init__(self, bounds: ArrayLike) -> None:
        pairs = np.asarray(bounds, dtype=float)
        if pairs.ndim != 2 or pairs.shape[1] != 2 or not len(pairs):
            raise ValueError(f"bounds must hold one (low, high) pair per variable, not shape {pairs.shape}.")
        for index, (low, high) in enumerate(pairs):
            if not (np.isfinite(low) and np.isfinite(high) and low <= high):
                raise ValueError(
                    f"bounds[{index}] is ({low:g}, {high:g}). Give finite ones with low <= high."
                )
        self.low, self.high = pairs.T
        self.n_dims = len(pairs)

    def from_unit(self, unit: np.ndarray) -> np.ndarray:
        return np.clip(self.low + unit * (self.high - self.low), self.low, self.high)

    def starts_to_unit(self, x0: ArrayLike) -> np.ndarray:
        starts = np.atleast_2d(np.asarray(x0, dtype=float))
        if starts.ndim != 2 or starts.shape[1] != self.n_dims or not np.isfinite(starts).all():
            raise ValueError(f"x0 must hold one finite value per pair of bounds ({self.n_dims}), not {x0!r}.")
        span = np.where(self.high > self.low, self.high - self.low, 1.0)
        return (np.clip(starts, self.low, self.high) - self.low) / span


class Optimizer(ABC):
    """A population in the unit cube: `ask` for its points, `tell` their losses, and repeat."""

    def __init__(
        self,
        n_dims: int,
        population_size: int,
        n_generations: int,
        rng: np.random.Generator,
        starts: np.ndarray | None = None,
    ) -> None:
        check_count("population_size", population_size, 2)
        check_count("n_generations", n_generations)
        self.rng = rng
        self.n_generations = n_generations
        self.generation = 0
        # A Latin hypercube: even a small population then covers the range of every variable.
        strata = rng.permuted(np.tile(np.arange(population_size), (n_dims, 1)), axis=1).T
        self.position = (strata + rng.random(strata.shape)) / population_size
        if starts is not None:
            if len(starts) > population_size:
                raise ValueError(f"x0 holds {len(starts)} points. Raise population_size to at least that.")
            self.position[: len(starts)] = starts

    @property
    def progress(self) -> float:
        """0 at the first move and 1 at the last."""
        return min(self.generation / max(self.n_generations - 2, 1), 1.0)

    def ask(self) -> np.ndarray:
        return self.position.copy()

    def tell(self, losses: ArrayLike) -> None:
        """Take one loss per point asked for. One that is not finite counts as the worst."""
        self._move(np.where(np.isfinite(losses), losses, np.inf))
        self.generation += 1

    @abstractmethod
    def _move(self, losses: np.ndarray) -> None:
        """Replace `position` with the next generation."""
