"""Box2Boundary (He, chapter 5): outlines learnt from boxes alone."""

from roofjax.methods.box2boundary.method import Box2BoundaryMethod
from roofjax.methods.box2boundary.model import Box2Boundary

__all__ = ["Box2Boundary", "Box2BoundaryMethod"]
