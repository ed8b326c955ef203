"""Plain data types, and geometry on the host with NumPy and shapely."""

from roofjax.geometry.graphs import faces, merge_corners, outline, prune, split_crossings
from roofjax.geometry.types import Building, RoofGraph

__all__ = ["Building", "RoofGraph", "faces", "merge_corners", "outline", "prune", "split_crossings"]
