"""HEAT, the holistic edge attention transformer (Chen et al. 2022; Foss, section 3.4)."""

from roofjax.methods.heat.method import HEATMethod
from roofjax.methods.heat.model import HEAT

__all__ = ["HEAT", "HEATMethod"]
