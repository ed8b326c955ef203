"""Plain data types, and geometry on the host with NumPy and shapely."""

from roofjax.geometry.cameras import Camera
from roofjax.geometry.graphs import faces, merge_corners, outline, prune, split_crossings
from roofjax.geometry.regularizing import regularize
from roofjax.geometry.types import Building, RoofGraph

__all__ = [
    "Building",
    "Camera",
    "RoofGraph",
    "faces",
    "merge_corners",
    "outline",
    "prune",
    "regularize",
    "split_crossings",
]
