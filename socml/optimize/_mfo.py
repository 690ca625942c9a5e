"""Moth-flame optimisation, after Lai et al. (2018), Eq. 3-6."""

from typing import Any

import numpy as np

from socml.optimize._base import Optimizer, check_range


class MothFlame(Optimizer):
    """Moths spiral around flames, which are the best points so far. The number of flames falls to one."""

    def __init__(self, *args: Any, spiral: float = 1.0) -> None:
        super().__init__(*args)
        check_range("spiral", spiral, 0, 100)
        self.spiral = spiral
        self.flames = self.position[:0]
        self.flame_losses = np.empty(0)

    def _move(self, losses: np.ndarray) -> None:
        n_moths = len(losses)
        points = np.vstack([self.position, self.flames])
        losses = np.concatenate([losses, self.flame_losses])
        best = np.argsort(losses, kind="stable")[:n_moths]
        self.flames, self.flame_losses = points[best], losses[best]
        if np.isinf(self.flame_losses[0]):
            self.position = self.rng.random(self.position.shape)
            return
        n_lit = round(n_moths - (n_moths - 1) * self.progress)
        flame = self.flames[np.minimum(np.arange(n_moths), n_lit - 1)]
        # The lower end of t falls from -1 to -2, which tightens the spirals as the search ends.
        t = self.rng.uniform(-1 - self.progress, 1, self.position.shape)
        # The paper prints cos(2t), which would keep a moth mostly on one side of its flame.
        orbit = np.abs(flame - self.position) * np.exp(self.spiral * t) * np.cos(2 * np.pi * t)
        self.position = np.clip(flame + orbit, 0.0, 1.0)
