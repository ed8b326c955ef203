"""The improved PolyMapper (Zhao, chapter 3): buildings detected as boxes, then drawn vertex by vertex."""

from roofjax.methods.polymapper.method import PolyMapperMethod
from roofjax.methods.polymapper.model import PolyMapper

__all__ = ["PolyMapper", "PolyMapperMethod"]
