"""Models of a cell."""

from socml.cell._circuit import EquivalentCircuit
from socml.cell._multi_model import MultiModelCircuit

__all__ = ["EquivalentCircuit", "MultiModelCircuit"]
