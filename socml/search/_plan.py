"""Which models to fit so that a generation's new candidates are scored."""

import math
from collections import Counter, defaultdict
from numbers import Integral
from typing import Any, NamedTuple

from sklearn.base import clone

from socml.search._forests import size_parameter
from socml.search._space import Candidate, Space


class Fit(NamedTuple):
    """One model to fit per fold: the last candidate's. A shared forest has a rising size per candidate."""

    candidates: list[Candidate]
    sizes: list[int] | None = None


class Planner:
    """Gathers candidates that differ only in their number of trees into a family, which shares a forest.

    Forests are too large to keep between generations, so only scores are kept. A family that is likely to
    come up again is therefore grown to the largest size in the space, and scored at every size at once.
    """

    def __init__(self, estimator: Any, space: Space, budget: int) -> None:
        self.estimator, self.space, self.budget = estimator, space, budget
        self.trees_grown: Counter[Candidate] = Counter()

    def plan(self, candidates: list[Candidate]) -> list[Fit]:
        fits, families = [], defaultdict(list)
        for candidate in candidates:
            position = self._size_position(candidate)
            if position is None:
                fits.append(Fit([candidate]))
            else:
                families[candidate.with_level(position, None), position].append(candidate.levels[position])
        return fits + [self._shared_fit(*family, levels) for family, levels in families.items()]

    def _size_position(self, candidate: Candidate) -> int | None:
        """Which of the candidate's levels counts the trees of a forest that can be shared."""
        params = self.space.params(candidate)
        if not any(name.endswith("n_estimators") for name in params):
            return None
        name = size_parameter(clone(self.estimator).set_params(**clone(params, safe=False)))
        return list(params).index(name) if name in params and _is_size(params[name]) else None

    def _shared_fit(self, family: Candidate, position: int, levels: list[Any]) -> Fit:
        others = list(self.space.branches[family.branch].values())
        trees = others.pop(position)
        every_level = [level for level in trees.levels() if _is_size(trees.value(level))] or levels
        largest, asked = max(map(trees.value, every_level)), max(map(trees.value, levels))
        drawn = [trees.value(trees.level_at((tenth + 0.5) / 10)) for tenth in range(10)]
        n_families = len(self.space.branches) * math.prod(float(other.size) for other in others)
        trees_expected = self.budget / n_families * sum(filter(_is_size, drawn)) / len(drawn)
        # A family that keeps coming back is grown in full once its separate forests have cost as much.
        grown = self.trees_grown[family]
        if trees_expected >= largest or (grown and grown + asked >= largest):
            levels = list({*every_level, *levels})
        self.trees_grown[family] += asked
        levels = sorted(levels, key=trees.value)
        return Fit([family.with_level(position, level) for level in levels], list(map(trees.value, levels)))


def _is_size(value: Any) -> bool:
    return isinstance(value, Integral) and int(value) >= 1
