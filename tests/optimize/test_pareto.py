import numpy as np
import pytest

from socml.optimize import pareto_front


def schaffer(x):
    """Its Pareto set is 0 <= x <= 2."""
    return x[0] ** 2, (x[0] - 2) ** 2


def test_finds_the_known_front_and_repeats_with_a_seed():
    front, again = (pareto_front(schaffer, [(-5, 5)], n_generations=10, random_state=0) for _ in range(2))
    assert front.x.min() == pytest.approx(0, abs=0.2)
    assert front.x.max() == pytest.approx(2, abs=0.2)
    assert (np.diff(front.fun[:, 0]) > 0).all() and (np.diff(front.fun[:, 1]) < 0).all()
    assert front.fun == pytest.approx(np.array([schaffer(x) for x in front.x]))
    assert front.x.tolist() == again.x.tolist()


def test_failed_points_are_left_out():
    def partly(x):
        return schaffer(x) if x[0] > 1 else (0.0, np.nan)

    assert pareto_front(partly, [(-5, 5)], n_generations=4, random_state=0).x.min() > 1
    with pytest.raises(ValueError, match="not finite at any"):
        pareto_front(partly, [(-5, 0)], population_size=4, n_generations=3)
