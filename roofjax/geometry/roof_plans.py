"""Roofs in plan: faces that tile an outline exactly. Lengths are metres, on the lattice of `solids`."""

import collections
import dataclasses
import itertools
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import shapely

from roofjax.geometry.graphs import from_segments, merge_corners
from roofjax.geometry.polygons import edges, polygon_parts
from roofjax.geometry.solids import STEP

OUTSIDE = -1
# Faces under this area, or thinner on average than this width, join a neighbour.
_SMALLEST, _THINNEST = 0.25, 0.12
# How far a line with a loose end is carried on to meet another.
_REACH = 3.0


@dataclasses.dataclass(eq=False)
class Plan:
    """Faces that share their vertices.

    Attributes:
      vertices: [V, 2].
      faces: rings of vertex indices. A face lies to the left of each of its edges.
    """

    vertices: np.ndarray
    faces: list[list[list[int]]]

    @classmethod
    def of(cls, polygons: Iterable[shapely.Polygon]) -> "Plan":
        """From polygons that meet at common vertices only."""
        index: dict[tuple[float, ...], int] = {}
        faces = [
            [[index.setdefault(xy, len(index)) for xy in ring.coords[:-1]] for ring in shapely.get_rings(polygon)]
            for polygon in shapely.orient_polygons(list(polygons))
        ]
        return cls(np.array(list(index)), faces)

    def polygons(self) -> np.ndarray:
        """The faces."""
        shapes = [
            shapely.Polygon(self.vertices[shell], [self.vertices[h] for h in holes]) for shell, *holes in self.faces
        ]
        return np.array(shapes, object)

    def edges(self) -> Iterator[tuple[int, int, int, int]]:
        """Each edge once: its start, its end, the face to its left, and the one to its right or `OUTSIDE`."""
        rings = ((face, ring) for face, own in enumerate(self.faces) for ring in own)
        left = {pair: face for face, ring in rings for pair in itertools.pairwise([*ring, ring[0]])}
        for (start, end), face in left.items():
            if face > (other := left.get((end, start), OUTSIDE)):
                yield start, end, face, other


def cut(outline: shapely.Polygon, lines: Iterable[shapely.Geometry]) -> np.ndarray:
    """The pieces into which lines divide an outline."""
    noded = shapely.union_all([outline.boundary, *lines], grid_size=STEP)
    pieces = shapely.get_parts(shapely.polygonize(shapely.get_parts(noded)))
    return pieces[shapely.contains(outline, shapely.point_on_surface(pieces))]


def _onto_outline(corners: np.ndarray, outline: shapely.Polygon, snap: float) -> tuple[np.ndarray, np.ndarray]:
    """Moves corners near or beyond an outline onto it, to a vertex if one is near; and tells which those are."""
    points, vertices = shapely.points(corners), edges([outline])[:, 0]
    on = shapely.dwithin(points, outline.boundary, snap) | ~shapely.contains(outline, points)
    feet = shapely.get_coordinates(shapely.shortest_line(outline.boundary, points))[::2]
    distances = np.linalg.norm(feet[:, None] - vertices, axis=-1)
    feet = np.where(distances.min(1, keepdims=True) <= snap, vertices[distances.argmin(1)], feet)
    return np.where(on[:, None], feet, corners), on


def _inner_lines(outline: shapely.Polygon, segments: np.ndarray, snap: float) -> list[shapely.Geometry]:
    graph = merge_corners(from_segments(segments), snap / 2)
    corners, on = _onto_outline(graph.corners, outline, snap)
    lines = shapely.linestrings(corners[graph.edges])
    inner = ~(on[graph.edges].all(1) & shapely.covers(outline.boundary.buffer(snap), lines)) & (
        shapely.length(lines) > 0
    )
    pairs, lines = graph.edges[inner], list(lines[inner])
    loose = (np.bincount(pairs.ravel(), minlength=len(on)) == 1) & ~on
    walls, longer = [outline.boundary, *lines], []
    for end, start in (pair for both in pairs for pair in (both, both[::-1]) if loose[pair[0]] or on[pair[0]]):
        heading = (corners[end] - corners[start]) / np.linalg.norm(corners[end] - corners[start])
        length = 0.0
        if loose[end]:
            ray = shapely.LineString(corners[end] + np.outer([2 * STEP, _REACH], heading))
            if not len(hits := shapely.get_coordinates(shapely.intersection(walls, ray))):
                continue
            length = np.linalg.norm(hits - corners[end], axis=1).min()
        # A little beyond what it meets, lest rounding leave a gap.
        longer.append(shapely.LineString(corners[end] + np.outer([0, length + 3 * STEP], heading)))
    return lines + longer


def absorb(faces: np.ndarray, unwanted: Callable[[shapely.Polygon], bool]) -> np.ndarray:
    """Gives each unwanted face, smallest first, to the neighbour that it shares most edge with."""
    kept = sorted(faces, key=shapely.area)
    index = 0
    while index < len(kept):
        if len(kept) > 1 and unwanted(kept[index]):
            shared = shapely.length(shapely.intersection(kept[index].boundary, shapely.boundary(kept)))
            shared[index] = 0
            if shared.any():
                kept[shared.argmax()] = polygon_parts([kept[shared.argmax()].union(kept[index])])[0][0]
                del kept[index]
                index = min(index, int(shared.argmax()))
                continue
        index += 1
    return np.array(kept, object)


def tile_outline(outline: shapely.Polygon, segments: np.ndarray, snap: float) -> np.ndarray:
    """Faces that cover an outline with no gap or overlap, from [M, 2, 2] roof lines that are off by up to `snap`.

    Lines along the outline give way to it, loose ends are carried on, and slivers join their neighbours.
    """
    faces = cut(outline, _inner_lines(outline, segments, snap) if len(segments) else [])
    return absorb(faces, lambda face: face.area < max(_SMALLEST, _THINNEST * face.length / 2))


def straightened(plan: Plan) -> Plan:
    """Without the vertices that lie along a straight edge between the same two faces."""
    around = collections.defaultdict(list)
    for start, end, _, _ in plan.edges():
        around[start].append(end)
        around[end].append(start)
    idle: set[int] = set()
    for vertex, others in around.items():
        if len(others) == 2 and not idle.intersection(others):
            chord = shapely.LineString(plan.vertices[others])
            if chord.distance(shapely.Point(plan.vertices[vertex])) < STEP:
                idle.add(vertex)
    faces = [[[vertex for vertex in ring if vertex not in idle] for ring in face] for face in plan.faces]
    if not idle or min(len(ring) for face in faces for ring in face) < 3:
        return plan
    simpler = Plan(plan.vertices, faces).polygons()
    return straightened(Plan.of(simpler)) if shapely.is_valid(simpler).all() else plan
