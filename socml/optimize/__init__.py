"""Derivative-free minimisation on a box of floats."""

from socml.optimize._minimize import minimize
from socml.optimize._pareto import pareto_front

__all__ = ["minimize", "pareto_front"]
