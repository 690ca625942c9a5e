"""Particle swarm, after Rozaqi et al. (2017), Eq. 16-17 and 22, and Kim et al. (2013)."""

from typing import Any

import numpy as np

from socml.optimize._base import Optimizer, check_range


def move_swarm(
    position: np.ndarray,
    velocity: np.ndarray,
    own_best: np.ndarray,
    swarm_best: np.ndarray,
    inertia: float,
    cognitive: float,
    social: float,
    own_random: np.ndarray,
    swarm_random: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the next position and velocity of a swarm in the unit cube.

    `swarm_best` has shape (d,) and the other arrays (n, d); the two random ones are uniform on 0..1.
    An online estimator compiles this with numba, so it must stay a plain function of arrays.
    """
    step = (
        inertia * velocity
        + cognitive * own_random * (own_best - position)
        + social * swarm_random * (swarm_best - position)
    )
    # A speed limit of half the box keeps an inertia above 1 from throwing every particle at the walls.
    moved = np.minimum(np.maximum(position + np.minimum(np.maximum(step, -0.5), 0.5), 0.0), 1.0)
    return moved, moved - position


class ParticleSwarm(Optimizer):
    """Each particle is drawn to its own best point and to the swarm's."""

    def __init__(
        self,
        *args: Any,
        inertia_start: float = 0.8,
        inertia_end: float = 0.3,
        cognitive: float = 1.49,
        social: float = 1.49,
    ) -> None:
        super().__init__(*args)
        check_range("inertia_start", inertia_start, 0)
        check_range("inertia_end", inertia_end, 0)
        check_range("cognitive", cognitive, 0)
        check_range("social", social, 0)
        self.inertia_start, self.inertia_end = inertia_start, inertia_end
        self.cognitive, self.social = cognitive, social
        self.velocity = (self.rng.random(self.position.shape) - self.position) / 2
        self.own_best = self.position.copy()
        self.own_loss = np.full(len(self.position), np.inf)

    def _move(self, losses: np.ndarray) -> None:
        improved = losses <= self.own_loss
        self.own_best[improved], self.own_loss[improved] = self.position[improved], losses[improved]
        if np.isinf(self.own_loss).all():
            self.position = self.rng.random(self.position.shape)
            return
        self.position, self.velocity = move_swarm(
            self.position,
            self.velocity,
            self.own_best,
            self.own_best[self.own_loss.argmin()],
            self.inertia_start + (self.inertia_end - self.inertia_start) * self.progress,
            self.cognitive,
            self.social,
            self.rng.random(self.position.shape),
            self.rng.random(self.position.shape),
        )
