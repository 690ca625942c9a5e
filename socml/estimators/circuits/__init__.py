"""The public cell models, which are identified from a log and simulate its voltage."""

from socml.estimators.circuits._equivalent import BaseCircuit, EquivalentCircuit
from socml.estimators.circuits._multi_model import MultiModelCircuit

__all__ = ["BaseCircuit", "EquivalentCircuit", "MultiModelCircuit"]
