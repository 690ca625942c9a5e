import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from socml.optimize import minimize
from socml.optimize._gsa import masses
from socml.optimize._pso import move_swarm

METAHEURISTICS = [{"method": name} for name in ("pso", "gsa", "ga", "mfo")]
METAHEURISTICS.append({"method": "ga", "encoding": "binary"})
METHODS = [*METAHEURISTICS, {"method": "annealing"}, {"method": "local"}]
BOUNDS = [(-5, 5)] * 4
CENTER = np.array([1.3, -2.7, 3.1, -0.6])


def every(methods):
    return pytest.mark.parametrize("options", methods, ids=lambda options: "-".join(options.values()))


def bowl(x):
    return ((x - CENTER) ** 2).sum(axis=-1)


@every(METHODS)
def test_beats_random_search_fivefold_on_a_shifted_bowl(options):
    budget = {"population_size": 20, "n_generations": 30, "vectorized": True}
    ours = [minimize(bowl, BOUNDS, random_state=seed, **budget, **options).fun for seed in range(9)]
    blind = [bowl(np.random.default_rng(seed).uniform(-5, 5, (600, 4))).min() for seed in range(9)]
    assert np.median(ours) < np.median(blind) / 5


@every(METHODS)
def test_result_describes_the_calls_made(options):
    seen = []

    def recorded(x):
        seen.append(x)
        return bowl(x)

    result = minimize(
        recorded, [(0, 2), (-1, 1), (3, 3), (-5, 5)], n_generations=7, random_state=0, **options
    )
    seen = np.array(seen)
    assert result.nfev == len(seen) <= 140
    assert (seen >= [0, -1, 3, -5]).all() and (seen <= [2, 1, 3, 5]).all()
    assert result.fun == bowl(result.x) == bowl(seen).min()
    assert result.history.tolist() == [bowl(seen[: 20 * (n + 1)]).min() for n in range(result.nit)]


@every(METHODS)
def test_a_seed_fixes_the_result_vectorized_or_not(options):
    one = minimize(bowl, BOUNDS, n_generations=5, random_state=3, **options)
    other = minimize(bowl, BOUNDS, n_generations=5, random_state=3, vectorized=True, **options)
    assert one.x.tolist() == other.x.tolist()


@every(METAHEURISTICS)
@given(exponents=st.lists(st.integers(-30, 30), min_size=4, max_size=4))
def test_units_do_not_matter(options, exponents):
    scale = 2.0 ** np.array(exponents)
    budget = {"n_generations": 5, "vectorized": True, "random_state": 0}
    scaled = minimize(lambda x: scale[0] * bowl(x / scale), scale[:, None] * BOUNDS, **budget, **options)
    assert scaled.x / scale == pytest.approx(minimize(bowl, BOUNDS, **budget, **options).x)


@every(METHODS)
def test_failed_points_are_avoided(options):
    result = minimize(lambda x: np.nan if x[0] > 2 else bowl(x), BOUNDS, random_state=0, **options)
    assert result.x[0] <= 2
    assert result.fun < 0.5
    with pytest.raises(ValueError, match="not finite at any"):
        minimize(lambda x: np.nan, BOUNDS, n_generations=3, **options)


@every(METHODS)
def test_a_warm_start_is_never_lost(options):
    assert minimize(bowl, BOUNDS, x0=CENTER, n_generations=2, random_state=0, **options).fun < 1e-7


def test_stall_rule_counts_generations_without_enough_gain():
    assert minimize(lambda x: 1.0, BOUNDS, stall_generations=3).nit == 4
    history = minimize(bowl, BOUNDS, stall_generations=4, tolerance=0.01, random_state=0).history
    gains = history[:-4] - history[4:]
    assert gains[-1] <= 0.01 < gains[:-1].min()


@pytest.mark.parametrize("encoding", ["real", "binary"])
def test_ga_keeps_its_best_and_breeds_nothing_new_at_zero_rates(encoding):
    def generations(**rates):
        seen = []
        options = {"method": "ga", "encoding": encoding, "vectorized": True, "random_state": 0}
        minimize(lambda x: seen.append(x) or bowl(x), BOUNDS, n_generations=8, **options, **rates)
        return np.array(seen)

    assert (np.diff(bowl(generations(mutation_rate=0.9)).min(axis=1)) <= 0).all()
    first, *_, last = generations(selection_rate=0.25, crossover_rate=0, mutation_rate=0)
    assert set(bowl(last)) <= set(np.sort(bowl(first))[:5])


def test_binary_ga_stays_on_its_grid():
    result = minimize(bowl, [(0, 7)] * 4, method="ga", encoding="binary", n_bits=3, random_state=0)
    assert result.x == pytest.approx([1, 0, 3, 0])


def test_masses_follow_lipu_equations_8_and_9():
    assert masses(np.array([1.0, 2.0, 3.0, np.inf])) == pytest.approx([2 / 3, 1 / 3, 0, 0])
    assert masses(np.array([4.0, 4.0])) == pytest.approx([0.5, 0.5])


def test_swarm_move_follows_rozaqi_equations_16_and_17():
    one = np.ones((1, 1))
    position, velocity = move_swarm(
        0.5 * one, 0.1 * one, 0.6 * one, 0.2 * one[0], 0.7, 2, 1, one / 2, one / 3
    )
    assert velocity.item() == pytest.approx(0.7 * 0.1 + 0.1 - 0.1)
    assert position.item() == pytest.approx(0.57)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bounds": [(1, 0)]}, r"bounds\[0\]"),
        ({"bounds": [(0, np.inf)]}, "finite"),
        ({"bounds": [0, 1]}, "pair per variable"),
        ({"method": "bees"}, "one of pso"),
        ({"population_size": 1}, "population_size"),
        ({"n_generations": 0}, "n_generations"),
        ({"x0": [1, 2]}, "x0"),
        ({"method": "ga", "mutation_rate": 20}, "mutation_rate"),
        ({"function": lambda x: x}, "one per point"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        minimize(**{"function": bowl, "bounds": BOUNDS} | arguments)
