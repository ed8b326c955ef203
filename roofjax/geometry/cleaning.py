"""Tidying labelled roof graphs, with counts of what it took."""

import collections
from collections.abc import Sequence

import numpy as np
import shapely

from roofjax.geometry.graphs import from_segments, keep_edges, merge_corners, split_crossings
from roofjax.geometry.polygons import edges
from roofjax.geometry.types import RoofGraph


def clean_graph(graph: RoofGraph, tolerance: float, counts: collections.Counter[str]) -> RoofGraph:
    """Merges corners within `tolerance` of each other and drops those with no edge, adding to `counts`."""
    merged = merge_corners(graph, tolerance)
    used = keep_edges(merged, np.ones(len(merged.edges), bool))
    counts["duplicate corners merged"] += len(graph.corners) - len(merged.corners)
    counts["corners with no edge dropped"] += len(merged.corners) - len(used.corners)
    return used


def graph_from_rings(
    corners: np.ndarray, rings: Sequence[Sequence[int]], tolerance: float, counts: collections.Counter[str]
) -> RoofGraph:
    """The clean graph of faces given as rings of indices into [N, 2] corners, closed or not."""
    sides = [list(zip(ring, [*ring[1:], ring[0]], strict=True)) for ring in rings]
    merged = [merge_corners(RoofGraph(corners, np.array(ring)), tolerance).edges.tobytes() for ring in sides]
    counts["duplicate faces dropped"] += len(merged) - len(set(merged))
    return clean_graph(RoofGraph(corners, np.array([edge for ring in sides for edge in ring])), tolerance, counts)


def _through_near_corners(graph: RoofGraph, tolerance: float) -> RoofGraph:
    """Bends each edge through the corners that lie beside it, so that a line that ends on another joins it."""
    lines, points = shapely.linestrings(graph.segments), shapely.points(graph.corners)
    edge, corner = shapely.STRtree(points).query(lines, "dwithin", distance=tolerance)
    order = np.lexsort((shapely.line_locate_point(lines[edge], points[corner]), edge))
    edge, corner = edge[order], corner[order]
    return RoofGraph(graph.corners, np.column_stack([corner[:-1], corner[1:]])[edge[:-1] == edge[1:]])


def graph_from_lines(segments: np.ndarray, tolerance: float, counts: collections.Counter[str]) -> RoofGraph:
    """The planar graph of [M, 2, 2] lines as people draw them.

    Ends within `tolerance` of each other or of a line are joined, lines drawn twice become one, crossings become
    corners, and points along a straight line are dropped.
    """
    graph = clean_graph(from_segments(segments), tolerance, counts)
    if not len(graph.edges):
        return graph
    graph = merge_corners(split_crossings(_through_near_corners(graph, tolerance)), tolerance)
    runs = shapely.line_merge(shapely.multilinestrings(graph.segments))
    # As a polygon, a closed run can lose its first point too, unless other lines meet it there.
    junctions = set(map(tuple, graph.corners[np.bincount(graph.edges.ravel(), minlength=len(graph.corners)) > 2]))
    runs = [
        shapely.Polygon(run) if run.is_ring and run.coords[0] not in junctions else run
        for run in shapely.get_parts(runs)
    ]
    straight = split_crossings(from_segments(edges(shapely.simplify(runs, tolerance))))
    counts["points on straight lines dropped"] += max(len(graph.corners) - len(straight.corners), 0)
    return straight
