"""Gravitational search, after Lipu et al. (2018), Eq. 5-15."""

from typing import Any

import numpy as np

from socml.optimize._base import Optimizer, check_range


def masses(losses: np.ndarray) -> np.ndarray:
    """Eq. 8-9: linear in the loss, zero for the worst and for a failure, and summing to one."""
    finite = np.isfinite(losses)
    mass = np.zeros(len(losses))
    if finite.any():
        mass[finite] = losses[finite].max() - losses[finite]
        if not mass.any():
            mass[finite] = 1.0
        mass /= mass.max()
        mass /= mass.sum()
    return mass


class GravitationalSearch(Optimizer):
    """Agents are attracted to the heaviest ones, which are the best, by a gravity that decays."""

    def __init__(self, *args: Any, gravity: float = 2.0, decay: float = 4.0) -> None:
        super().__init__(*args)
        check_range("gravity", gravity, 0)
        check_range("decay", decay, 0)
        self.gravity, self.decay = gravity, decay
        self.velocity = np.zeros_like(self.position)

    def _move(self, losses: np.ndarray) -> None:
        n_agents = len(losses)
        mass = masses(losses)
        if not mass.any():
            self.position = self.rng.random(self.position.shape)
            return
        n_attracting = max(2, round(n_agents * (1 - self.progress)))
        k_best = np.argsort(losses, kind="stable")[:n_attracting]
        offset = self.position[k_best] - self.position[:, None]
        distance = np.linalg.norm(offset, axis=2, keepdims=True)
        pull = self.rng.random(offset.shape) * mass[k_best, None] * offset / (distance + 1e-12)
        acceleration = self.gravity * np.exp(-self.decay * self.progress) * pull.sum(axis=1)
        self.velocity = self.rng.random(self.velocity.shape) * self.velocity + acceleration
        self.position = np.clip(self.position + self.velocity, 0.0, 1.0)
