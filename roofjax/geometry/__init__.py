"""Plain data types, and geometry on the host with NumPy and shapely."""

from roofjax.geometry.types import Building, RoofGraph

__all__ = ["Building", "RoofGraph"]
