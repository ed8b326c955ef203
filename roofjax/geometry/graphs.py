"""Planar graphs of roof lines. Results carry no scores, since their corners and edges are new ones."""

import numpy as np
import shapely
from scipy.spatial import KDTree

from roofjax.geometry.polygons import connected_groups
from roofjax.geometry.types import RoofGraph


def _simple(corners: np.ndarray, edges: np.ndarray) -> RoofGraph:
    """Without loops or repeated edges."""
    return RoofGraph(corners, np.unique(np.sort(edges[edges[:, 0] != edges[:, 1]]), axis=0))


def _noded(graph: RoofGraph) -> np.ndarray:
    return shapely.get_parts(shapely.union_all(shapely.linestrings(graph.segments)))


def merge_corners(graph: RoofGraph, tolerance: float) -> RoofGraph:
    """Replaces corners linked by steps of at most `tolerance` with their mean, and drops edges made redundant."""
    pairs = KDTree(graph.corners).query_pairs(tolerance, output_type="ndarray")
    groups = connected_groups(len(graph.corners), pairs.T)
    merged = np.zeros(len(graph.corners), int)
    for index, group in enumerate(groups):
        merged[group] = index
    return _simple(np.array([graph.corners[group].mean(0) for group in groups]).reshape(-1, 2), merged[graph.edges])


def split_crossings(graph: RoofGraph) -> RoofGraph:
    """Makes a graph planar: edges are cut where they cross, touch or overlap. Corners with no edge are dropped."""
    points, line = shapely.get_coordinates(_noded(graph), return_index=True)
    corners, index = np.unique(points, axis=0, return_inverse=True)
    return _simple(corners, np.column_stack([index.ravel()[:-1], index.ravel()[1:]])[line[:-1] == line[1:]])


def faces(graph: RoofGraph) -> list[shapely.Polygon]:
    """The areas that the edges enclose, crossings included. A ring inside a face is a hole in it, and a face itself."""
    return list(shapely.get_parts(shapely.polygonize(_noded(graph))))


def outline(graph: RoofGraph) -> shapely.Geometry:
    """The union of the faces: a polygon, several, or empty. A graph cannot tell a courtyard from a face."""
    return shapely.union_all(faces(graph))
