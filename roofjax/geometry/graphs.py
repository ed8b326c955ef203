"""Planar graphs of roof lines. Where corners or edges are new ones, results carry no scores."""

import numpy as np
import shapely
from scipy.spatial import KDTree

from roofjax.geometry.polygons import connected_groups, edges
from roofjax.geometry.types import RoofGraph


def _simple(corners: np.ndarray, pairs: np.ndarray) -> RoofGraph:
    """Without loops or repeated edges."""
    return RoofGraph(corners, np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]]), axis=0))


def _noded(graph: RoofGraph) -> np.ndarray:
    return shapely.get_parts(shapely.union_all(shapely.linestrings(graph.segments)))


def from_segments(segments: np.ndarray) -> RoofGraph:
    """The graph of [M, 2, 2] lines, joined where their ends are the same point."""
    corners, index = np.unique(segments.reshape(-1, 2), axis=0, return_inverse=True)
    return _simple(corners, index.reshape(-1, 2))


def keep_edges(graph: RoofGraph, which: np.ndarray) -> RoofGraph:
    """The edges picked by a mask or by indices, and the corners that they use, with their scores."""
    used, index = np.unique(graph.edges[which], return_inverse=True)
    corner_scores = None if graph.corner_scores is None else graph.corner_scores[used]
    edge_scores = None if graph.edge_scores is None else graph.edge_scores[which]
    return RoofGraph(graph.corners[used], index, corner_scores, edge_scores)


def prune(graph: RoofGraph) -> RoofGraph:
    """Removes edges with a loose end, until there are none (Foss, section 6.4)."""
    while True:
        held = (np.bincount(graph.edges.ravel())[graph.edges] > 1).all(1)
        graph = keep_edges(graph, held)
        if held.all():
            return graph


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
    return from_segments(edges(_noded(graph)))


def faces(graph: RoofGraph) -> list[shapely.Polygon]:
    """The areas that the edges enclose, crossings included. A ring inside a face is a hole in it, and a face itself."""
    return list(shapely.get_parts(shapely.polygonize(_noded(graph))))


def outline(graph: RoofGraph) -> shapely.Geometry:
    """The union of the faces: a polygon, several, or empty. A graph cannot tell a courtyard from a face."""
    return shapely.union_all(faces(graph))
