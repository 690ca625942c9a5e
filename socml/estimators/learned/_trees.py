"""A fitted forest as plain arrays: any version of scikit-learn can load it, and one row is quick to read."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn.ensemble import RandomForestRegressor

from socml._utils.checks import check_count, check_shape
from socml._utils.jit import Floats, jit

Indices = NDArray[np.int32]
LEAF = -1
# Each step down a tree depends on the one before. Walking several rows together keeps the processor busy.
_ROWS_PER_BLOCK = 16


class Trees(NamedTuple):
    """Tree n has the nodes `roots[n]:roots[n + 1]`. A child's number counts from its own tree's root."""

    roots: Indices
    left_child: Indices
    right_child: Indices
    feature: Indices
    threshold: Floats
    value: Floats


# What scikit-learn keeps of each node beyond what a prediction needs, as for `feature_importances_`.
_STATISTICS = {
    "impurity": np.float64,
    "n_node_samples": np.int32,
    "weighted_n_node_samples": np.float64,
    "missing_go_to_left": np.uint8,
}
_WALKED = {"left_child": np.int32, "right_child": np.int32, "feature": np.int32, "threshold": np.float64}
_NODE_FIELDS = _WALKED | _STATISTICS


@jit
def add_trees(trees: Trees, first: int, end: int, features: NDArray[np.float32], total: Floats) -> None:
    """Add to each row's total the leaves that it reaches in the trees `first:end`, in that order."""
    # Unsigned indices spare numba a test for negative ones at every read.
    nodes = np.empty(_ROWS_PER_BLOCK, np.uintp)
    for tree in range(first, end):
        root = trees.roots[tree]
        for first_row in range(0, len(total), _ROWS_PER_BLOCK):
            block = features[first_row : first_row + _ROWS_PER_BLOCK]
            nodes[:], walking = root, True
            while walking:
                walking = False
                for row in range(len(block)):
                    node = nodes[row]
                    left, right = trees.left_child[node], trees.right_child[node]
                    if left != LEAF:
                        goes_left = block[row, np.uintp(trees.feature[node])] <= trees.threshold[node]
                        nodes[row], walking = root + (left if goes_left else right), True
            for row in range(len(block)):
                total[first_row + row] += trees.value[nodes[row]]


def flatten(forest: RandomForestRegressor) -> dict[str, Any]:
    """All that `rebuild` needs. The fields of `Trees` are under "trees"."""
    trees = [one.tree_ for one in forest.estimators_]
    nodes = [tree.__getstate__()["nodes"] for tree in trees]

    def joined(fields: dict[str, Any]) -> dict[str, np.ndarray]:
        return {
            name: np.concatenate([own[name] for own in nodes], dtype=dtype) for name, dtype in fields.items()
        }

    roots = np.cumsum([0, *(tree.node_count for tree in trees)], dtype=np.int32)
    value = np.concatenate([tree.value.ravel() for tree in trees])
    return {
        "trees": {"roots": roots, **joined(_WALKED), "value": value},
        "statistics": joined(_STATISTICS),
        "depths": np.array([tree.max_depth for tree in trees], np.int32),
        "seeds": np.array([one.random_state for one in forest.estimators_], np.int64),
        "n_rows": int(forest._n_samples),
    }


def rebuild(flat: dict[str, Any], forest: RandomForestRegressor, n_features: int) -> RandomForestRegressor:
    """Give an unfitted forest its first `n_estimators` trees from `flat`."""
    settings = forest.get_params()
    # Fitting on one row lets the installed version make its own objects, whose nodes are then replaced.
    forest.set_params(max_samples=None, n_jobs=None, random_state=0).fit(np.zeros((1, n_features)), [0.0])
    forest.set_params(**settings)
    forest._n_samples, forest._n_samples_bootstrap = flat["n_rows"], forest.max_samples or flat["n_rows"]
    fields = flat["trees"] | flat["statistics"]
    for number, one in enumerate(forest.estimators_):
        own = slice(*fields["roots"][number : number + 2])
        nodes = np.zeros(own.stop - own.start, one.tree_.__getstate__()["nodes"].dtype)
        for name in _NODE_FIELDS:
            nodes[name] = fields[name][own]
        state = {"max_depth": int(flat["depths"][number]), "node_count": len(nodes), "nodes": nodes}
        # As unpickling does: a tree that has nodes already would make no room for more.
        kind, arguments, _ = one.tree_.__reduce__()
        one.tree_ = kind(*arguments)
        one.tree_.__setstate__(state | {"values": fields["value"][own].reshape(-1, 1, 1)})
        one.random_state = int(flat["seeds"][number])
    return forest


def check_flat(flat: dict[str, Any], n_features: int) -> None:
    """Every walk from a root must end at a leaf of its own tree, and read only features that exist."""
    trees = Trees(**flat["trees"])
    (n_trees,) = check_shape("seeds", flat["seeds"], None, dtype=np.int64)
    check_count("The number of trees", n_trees)
    check_count("n_rows", flat["n_rows"])
    check_shape("depths", flat["depths"], n_trees, dtype=np.int32)
    check_shape("roots", trees.roots, n_trees + 1, dtype=np.int32)
    (n_nodes,) = check_shape("value", trees.value, None)
    for name, dtype in _NODE_FIELDS.items():
        check_shape(name, flat["trees" if name in _WALKED else "statistics"][name], n_nodes, dtype=dtype)
    sizes = np.subtract(trees.roots[1:], trees.roots[:-1], dtype=np.int64)
    if trees.roots[0] != 0 or trees.roots[-1] != n_nodes or sizes.min() < 1:
        raise ValueError("The trees' roots do not divide their nodes.")
    number, size = np.arange(n_nodes) - trees.roots[:-1].repeat(sizes), sizes.repeat(sizes)
    sound = (trees.feature >= 0) & (trees.feature < n_features)
    for child in trees.left_child, trees.right_child:
        sound &= (child > number) & (child < size)
    if not (sound | (trees.left_child == LEAF) & (trees.right_child == LEAF)).all():
        raise ValueError("A tree's node points to a child or a feature that does not exist.")
