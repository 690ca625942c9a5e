"""A genetic algorithm: real-coded, or binary as in Rozaqi et al. (2017)."""

from typing import Any

import numpy as np

from socml._utils.checks import check_count
from socml.optimize._base import Optimizer, check_range


class GeneticAlgorithm(Optimizer):
    """Ranked selection, crossover and mutation. The best chromosome always survives unchanged."""

    def __init__(
        self,
        *args: Any,
        encoding: str = "real",
        n_bits: int = 16,
        selection_rate: float = 0.5,
        crossover_rate: float = 0.9,
        mutation_rate: float = 0.2,
    ) -> None:
        super().__init__(*args)
        if encoding not in ("real", "binary"):
            raise ValueError(f"encoding must be 'real' or 'binary', not {encoding!r}.")
        check_count("n_bits", n_bits, 2)
        check_range("n_bits", n_bits, 2, 52)
        check_range("selection_rate", selection_rate, 0, 1)
        check_range("crossover_rate", crossover_rate, 0, 1)
        check_range("mutation_rate", mutation_rate, 0, 1)
        self.crossover_rate, self.mutation_rate = crossover_rate, mutation_rate
        self.n_parents = max(2, round(selection_rate * len(self.position)))
        self.binary = encoding == "binary"
        self.bit_values = 2 ** np.arange(n_bits, dtype=np.int64)[::-1]
        if self.binary:
            self.position = self._decode(self._encode(self.position))

    def _encode(self, points: np.ndarray) -> np.ndarray:
        """Gray code: in plain binary, neighbours such as 0111 and 1000 are several mutations apart."""
        levels = np.rint(points * self.bit_values.sum()).astype(np.int64)
        return ((levels ^ levels >> 1)[:, :, None] & self.bit_values > 0).reshape(len(points), -1)

    def _decode(self, bits: np.ndarray) -> np.ndarray:
        genes = bits.reshape(len(bits), -1, len(self.bit_values))
        return np.logical_xor.accumulate(genes, axis=2) @ self.bit_values / self.bit_values.sum()

    def _move(self, losses: np.ndarray) -> None:
        if np.isinf(losses).all():
            fresh = self.rng.random(self.position.shape)
            self.position = self._decode(self._encode(fresh)) if self.binary else fresh
            return
        pool = self.position[np.argsort(losses, kind="stable")[: self.n_parents]]
        weights = np.arange(self.n_parents, 0, -1)
        n_children = len(losses) - 1
        mothers, fathers = pool[self.rng.choice(self.n_parents, (2, n_children), p=weights / weights.sum())]
        crossed = self.rng.random((n_children, 1)) < self.crossover_rate
        breed = self._breed_bits if self.binary else self._breed_reals
        self.position = np.vstack([pool[0], breed(mothers, np.where(crossed, fathers, mothers))])

    def _breed_reals(self, mothers: np.ndarray, fathers: np.ndarray) -> np.ndarray:
        """Blend crossover (BLX-0.5), then Gaussian mutation that narrows as the search ends."""
        children = mothers + self.rng.uniform(-0.5, 1.5, mothers.shape) * (fathers - mothers)
        mutated = self.rng.random(children.shape) < self.mutation_rate
        noise = self.rng.normal(0.0, 0.3 * 0.05**self.progress, children.shape)
        return np.clip(children + mutated * noise, 0.0, 1.0)

    def _breed_bits(self, mothers: np.ndarray, fathers: np.ndarray) -> np.ndarray:
        """One-point crossover, then one flipped bit in each gene that mutates."""
        mother_bits, father_bits = self._encode(mothers), self._encode(fathers)
        n_children, length = mother_bits.shape
        cut = self.rng.integers(1, length, (n_children, 1))
        children = np.where(np.arange(length) < cut, mother_bits, father_bits)
        # The rate is per gene: per bit, the paper's rates of 0.1 to 0.9 would leave nothing of the parents.
        n_bits, genes = len(self.bit_values), (*mothers.shape, 1)
        flips = (self.rng.integers(n_bits, size=genes) == np.arange(n_bits)) & (
            self.rng.random(genes) < self.mutation_rate
        )
        return self._decode(children ^ flips.reshape(n_children, length))
