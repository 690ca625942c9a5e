"""Which models to fit so that a generation's new candidates are scored."""

from collections import Counter, defaultdict
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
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
        self.trees_grown: Counter[tuple[str, Candidate]] = Counter()
        self.may_share = any(name.endswith("n_estimators") for name in space.dimensions)

    def plan(self, candidates: list[Candidate]) -> list[Fit]:
        fits, families = [], defaultdict(list)
        for candidate in candidates:
            name = self._size_parameter(candidate)
            if name is None:
                fits.append(Fit([candidate]))
            else:
                at = list(self.space.dimensions).index(name)
                families[name, candidate[:at] + candidate[at + 1 :]].append(candidate[at])
        return fits + [self._shared_fit(*family, levels) for family, levels in families.items()]

    def _size_parameter(self, candidate: Candidate) -> str | None:
        if not self.may_share:
            return None
        params = self.space.params(candidate)
        name = size_parameter(clone(self.estimator).set_params(**clone(params, safe=False)))
        return name if name in params and _is_size(params[name]) else None

    def _shared_fit(self, name: str, others: Candidate, levels: list[Any]) -> Fit:
        dimension = self.space.dimensions[name]
        size_of = dimension.value
        every_level = [level for level in dimension.levels() if _is_size(size_of(level))] or levels
        largest, asked = max(map(size_of, every_level)), max(map(size_of, levels))
        drawn = (size_of(dimension.level_at(unit)) for unit in np.linspace(0.05, 0.95, 10).tolist())
        usual = sum(filter(_is_size, drawn)) / 10
        n_families = np.prod([float(d.size) for d in self.space.dimensions.values() if d is not dimension])
        grown = self.trees_grown[name, others]
        if self.budget / n_families * usual >= largest or (grown and grown + asked >= largest):
            levels = every_level
        self.trees_grown[name, others] += asked
        levels = sorted(levels, key=size_of)
        at = list(self.space.dimensions).index(name)
        return Fit([(*others[:at], level, *others[at:]) for level in levels], list(map(size_of, levels)))


def _is_size(value: Any) -> bool:
    return isinstance(value, Integral) and int(value) >= 1
