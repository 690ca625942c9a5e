"""Derivative-free minimisation on a box of floats."""

# `__all__` is public. The other names serve socml's own packages.
# ruff: noqa: F401
from socml.optimize._base import check_range, has_stalled, make_rng
from socml.optimize._minimize import OPTIMIZERS, minimize
from socml.optimize._optuna import quiet_optuna
from socml.optimize._pareto import pareto_front
from socml.optimize._pso import move_swarm

__all__ = ["minimize", "pareto_front"]
