"""Search spaces. A candidate is a tuple of levels: a number per range, and an index per list."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

Candidate = tuple[Any, ...]


class Range:
    """An Optuna integer or float distribution."""

    def __init__(self, distribution: IntDistribution | FloatDistribution) -> None:
        self.distribution = distribution
        low, high, step = distribution.low, distribution.high, distribution.step
        if not math.isfinite(high - low):
            raise ValueError(f"{distribution} has no end. Give it finite bounds.")
        self.size = 1 if low == high else round((high - low) / step) + 1 if step else math.inf

    def level_at(self, unit: float) -> float:
        d = self.distribution
        # Half a step at each end gives the bounds the same chance as their neighbours.
        low, high = d.low - (d.step or 0) / 2, d.high + (d.step or 0) / 2
        level = low * (high / low) ** unit if d.log else low + unit * (high - low)
        if d.step:
            level = d.low + round((level - d.low) / d.step) * d.step
        return min(max(level, d.low), d.high)

    def level_of(self, suggestion: Any) -> Any:
        return suggestion

    def value(self, level: Any) -> Any:
        return level

    def levels(self) -> Sequence[int]:
        """Every level, or none if they are not whole numbers."""
        d = self.distribution
        return range(d.low, d.high + 1, d.step) if isinstance(d, IntDistribution) else ()


class Choices:
    """A list of any values. Neighbours in the list are neighbours to a population."""

    def __init__(self, values: Sequence[Any], distribution: BaseDistribution | None = None) -> None:
        self.values, self.size = values, len(values)
        self.suggests_values = distribution is not None
        if distribution is not None:
            self.distribution = distribution
        elif all(isinstance(value, Real) and not isinstance(value, bool) for value in values):
            self.distribution = IntDistribution(0, self.size - 1)
        else:
            self.distribution = CategoricalDistribution(self.levels())

    def level_at(self, unit: float) -> int:
        return min(int(unit * self.size), self.size - 1)

    def level_of(self, suggestion: Any) -> int:
        if not self.suggests_values:
            return suggestion
        # Optuna's own look-up goes by equality, which takes 1, 1.0 and True for one choice.
        same = (level for level, value in enumerate(self.values) if value is suggestion)
        return next(same, int(self.distribution.to_internal_repr(suggestion)))

    def value(self, level: int) -> Any:
        return self.values[level]

    def levels(self) -> Sequence[int]:
        return range(self.size)


class Quantiles:
    """A frozen scipy distribution, searched along its quantiles."""

    distribution = FloatDistribution(0, 1)
    size = math.inf

    def __init__(self, frozen: Any) -> None:
        self.frozen = frozen

    def level_at(self, unit: float) -> float:
        # The quantiles at exactly 0 and 1 may be infinite, or outside a discrete distribution.
        level = float(self.frozen.ppf(min(max(unit, 1e-6), 1 - 1e-6)))
        return int(level) if hasattr(self.frozen, "pmf") else level

    level_of = level_at

    def value(self, level: Any) -> Any:
        return level

    def levels(self) -> Sequence[int]:
        if not hasattr(self.frozen, "pmf"):
            return ()
        return range(int(self.level_at(0)), int(self.level_at(1)) + 1)


Dimension = Range | Choices | Quantiles


def _dimension(name: str, given: Any) -> Dimension:
    if isinstance(given, IntDistribution | FloatDistribution):
        return Range(given)
    if isinstance(given, CategoricalDistribution):
        return Choices(given.choices, given)
    if hasattr(given, "ppf"):
        return Quantiles(given)
    if isinstance(given, np.ndarray) and given.ndim == 1:
        given = given.tolist()
    if isinstance(given, Sequence) and not isinstance(given, str) and len(given):
        return Choices(given)
    raise ValueError(
        f"param_distributions[{name!r}] is {given!r}. Give a list of one or more values, or a distribution "
        "such as optuna.distributions.IntDistribution(1, 10)."
    )


class Space:
    """The dimensions in the order of their names, so that the order of a dict cannot change a search."""

    def __init__(self, distributions: Any) -> None:
        if not isinstance(distributions, Mapping) or not distributions:
            raise ValueError(
                f"param_distributions is {distributions!r}. Give one dict from parameter names to lists or "
                "distributions."
            )
        self.dimensions = {name: _dimension(name, distributions[name]) for name in sorted(distributions)}
        self.size = math.prod(float(dimension.size) for dimension in self.dimensions.values())

    def candidate_at(self, point: Sequence[float]) -> Candidate:
        """The candidate at a point of the unit cube."""
        return tuple(d.level_at(unit) for d, unit in zip(self.dimensions.values(), point, strict=True))

    def params(self, candidate: Candidate) -> dict[str, Any]:
        pairs = zip(self.dimensions.items(), candidate, strict=True)
        return {name: dimension.value(level) for (name, dimension), level in pairs}
