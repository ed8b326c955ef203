"""RSGNN, the roof structure graph neural network (Zhao, chapter 4)."""

from roofjax.methods.rsgnn.method import RSGNNMethod
from roofjax.methods.rsgnn.model import RSGNN

__all__ = ["RSGNN", "RSGNNMethod"]
