"""Search spaces. A candidate holds a level per parameter: a number for a range, an index for a list."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

_N_DRAWS = 1000


class Candidate(NamedTuple):
    """A place in a space. `branch` says which of its dicts the levels belong to."""

    branch: int
    levels: tuple[Any, ...]

    def with_level(self, position: int, level: Any) -> "Candidate":
        return Candidate(self.branch, (*self.levels[:position], level, *self.levels[position + 1 :]))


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
            if suggestion not in self.levels():
                raise ValueError(
                    f"The sampler chose {suggestion!r}, but it sees a list as the positions 0 to "
                    f"{self.size - 1}. To let it choose values, give a CategoricalDistribution."
                )
            return int(suggestion)
        # Optuna's own look-up goes by equality, which takes 1, 1.0 and True for one choice.
        same = (level for level, value in enumerate(self.values) if value is suggestion)
        return next(same, int(self.distribution.to_internal_repr(suggestion)))

    def value(self, level: Any) -> Any:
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
        return int(level) if hasattr(self.frozen, "pmf") and level.is_integer() else level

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
    if hasattr(given, "rvs"):
        random = np.random.RandomState(0)
        draws = [given.rvs(random_state=random) for _ in range(_N_DRAWS)]
        return Choices(sorted(set(draws)) if all(isinstance(draw, Real) for draw in draws) else draws)
    if isinstance(given, np.ndarray) and given.ndim:
        given = given.tolist() if given.ndim == 1 else list(given)
    if isinstance(given, Sequence) and not isinstance(given, str) and len(given):
        return Choices(given)
    raise ValueError(
        f"param_distributions[{name!r}] is {given!r}. Give a list of one or more values, or a distribution "
        "such as optuna.distributions.IntDistribution(1, 10)."
    )


class Space:
    """One branch for each dict of distributions. A proposal sets every axis, and uses those of one branch."""

    def __init__(self, distributions: Any) -> None:
        dicts = distributions if isinstance(distributions, list | tuple) else [distributions]
        if not all(isinstance(given, Mapping) for given in dicts) or not any(dicts):
            raise ValueError(
                f"param_distributions is {distributions!r}. Give a dict from parameter names to lists or "
                "distributions, or a list of such dicts."
            )
        # Sorted, so that the order of a dict cannot change a search.
        self.branches = [{name: _dimension(name, given[name]) for name in sorted(given)} for given in dicts]
        self.size = sum(math.prod(float(d.size) for d in branch.values()) for branch in self.branches)
        self.axes: dict[str, Dimension] = {
            self._axis(number, name): dimension
            for number, branch in enumerate(self.branches)
            for name, dimension in branch.items()
        }
        if len(dicts) > 1:
            numbers = range(len(dicts))
            self.axes["branch"] = Choices(numbers, CategoricalDistribution(numbers))

    def _axis(self, branch: int, name: str) -> str:
        return name if len(self.branches) == 1 else f"{name}[{branch}]"

    def _candidate(self, levels: dict[str, Any]) -> Candidate:
        branch = levels["branch"] if len(self.branches) > 1 else 0
        return Candidate(branch, tuple(levels[self._axis(branch, name)] for name in self.branches[branch]))

    def candidate_at(self, point: Sequence[float]) -> Candidate:
        """The candidate at a point of the unit cube."""
        pairs = zip(self.axes.items(), point, strict=True)
        return self._candidate({axis: dimension.level_at(unit) for (axis, dimension), unit in pairs})

    def candidate_of(self, suggestions: dict[str, Any]) -> Candidate:
        """The candidate of an Optuna trial."""
        return self._candidate({axis: d.level_of(suggestions[axis]) for axis, d in self.axes.items()})

    def params(self, candidate: Candidate) -> dict[str, Any]:
        pairs = zip(self.branches[candidate.branch].items(), candidate.levels, strict=True)
        return {name: dimension.value(level) for (name, dimension), level in pairs}
