"""Closed solids of planar faces, on a lattice of millimetres so that writing them rounds nothing."""

import dataclasses
import itertools

import numpy as np
import shapely

from roofjax.geometry.polygons import polygon_parts

STEP = 0.001
GROUND, WALL, ROOF = "GroundSurface", "WallSurface", "RoofSurface"
# Metres by which a footprint is drawn in where it touches another, or itself.
_CLEARANCE = 0.003


@dataclasses.dataclass(frozen=True, eq=False)
class Solid:
    """A closed shell.

    Attributes:
      vertices: [N, 3] integers, in `STEP`s of a metre.
      faces: lists of rings of vertex indices. From outside, a face's first ring runs anticlockwise, holes clockwise.
      kinds: `GROUND`, `WALL` or `ROOF` for each face.
    """

    vertices: np.ndarray
    faces: list[list[list[int]]]
    kinds: list[str]

    def triangles(self) -> np.ndarray:
        """[T, 3] vertex indices, anticlockwise from outside."""
        local = self.vertices - self.vertices[:1]
        return np.concatenate([np.zeros((0, 3), int), *(triangulate_face(local, face) for face in self.faces)])

    def area_vector(self, face: int) -> np.ndarray:
        """[3]: a face's outward normal, as long as its area in square metres."""
        rings = [(self.vertices[ring] - self.vertices[0]) * STEP for ring in self.faces[face]]
        return np.sum([np.cross(ring, np.roll(ring, -1, axis=0)).sum(0) for ring in rings], axis=0) / 2

    def moved(self, shift: np.ndarray) -> "Solid":
        """The solid moved in plan by (x, y) metres."""
        return dataclasses.replace(self, vertices=self.vertices + np.rint([*shift / STEP, 0]).astype(np.int64))

    def is_sound(self) -> bool:
        """Whether every face can be cut into triangles, and each of their edges has exactly one on either side."""
        try:
            triangles = self.triangles()
        except (KeyError, ValueError, shapely.errors.GEOSException):
            return False
        sides = triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
        forward, backward = (np.sort(pairs @ (len(self.vertices), 1)) for pairs in (sides, sides[:, ::-1]))
        return bool(np.diff(forward).all() and (forward == backward).all())


def _is_upright_quad(corners: list[list[float]]) -> bool:
    """Whether four corners are the ends of two vertical edges that run opposite ways."""
    return any(
        a[:2] == b[:2] and c[:2] == d[:2] != a[:2] and (b[2] - a[2]) * (d[2] - c[2]) < 0
        for a, b, c, d in (corners, corners[1:] + corners[:1])
    )


def triangulate_face(vertices: np.ndarray, face: list[list[int]]) -> np.ndarray:
    """[T, 3] indices into [N, 3] vertices, for a planar face given as rings."""
    if len(face) == 1 and (len(face[0]) == 3 or (len(face[0]) == 4 and _is_upright_quad(vertices[face[0]].tolist()))):
        return np.array([(face[0][0], *pair) for pair in itertools.pairwise(face[0][1:])])
    shell = vertices[face[0]].astype(float)
    normal = np.cross(shell, np.roll(shell, -1, axis=0)).sum(0)
    axis = np.abs(normal).argmax()
    # Looking against the normal, along the axis nearest to it.
    flat = vertices[:, [(axis + 1) % 3, (axis + 2) % 3][:: int(np.sign(normal[axis]))]]
    index = {tuple(flat[i].tolist()): i for ring in face for i in ring}
    polygon = shapely.Polygon(flat[face[0]], [flat[ring] for ring in face[1:]])
    parts = shapely.orient_polygons(shapely.get_parts(shapely.constrained_delaunay_triangles(polygon)))
    corners = shapely.get_coordinates(parts).reshape(-1, 4, 2)[:, :3]
    return np.array([[index[tuple(point)] for point in triangle] for triangle in corners.tolist()], int).reshape(-1, 3)


def _on_lattice(footprint: shapely.Geometry) -> np.ndarray:
    return polygon_parts([shapely.simplify(shapely.set_precision(footprint, STEP), STEP / 2)])[0]


def separate(footprints: np.ndarray) -> list[np.ndarray]:
    """For each valid footprint in metres, one or more polygons on the lattice that extrude to manifold solids.

    Where a courtyard touches a wall, or a house its neighbour, four faces would share an edge. Such footprints are
    drawn in by 3 mm; the others stay as they are.
    """
    near = shapely.STRtree(footprints).query(footprints, "dwithin", distance=2 * STEP)
    crowded = (np.bincount(near[0], minlength=len(footprints)) > 1) | (shapely.minimum_clearance(footprints) < 2 * STEP)
    separated = []
    for footprint, inset in zip(footprints, crowded, strict=True):
        # The second try is for a sliver that nothing would be left of.
        for distance in (-_CLEARANCE * inset, 4 * _CLEARANCE):
            parts = _on_lattice(footprint.buffer(distance, join_style="mitre") if distance else footprint)
            parts = np.array([piece for part in parts for piece in _unpinched(part)], object)
            if len(parts):
                break
        separated.append(parts)
    return separated


def _unpinched(polygon: shapely.Polygon) -> list[shapely.Polygon]:
    """Snapping to the lattice may itself make rings meet."""
    if polygon.boundary.is_simple:
        return [polygon]
    return [
        piece for part in _on_lattice(polygon.buffer(-_CLEARANCE, join_style="mitre")) for piece in _unpinched(part)
    ]


def extrude(footprint: shapely.Polygon, ground: float, height: float) -> Solid:
    """The block on a polygon from `separate`, with its base at `ground` and a flat roof `height` metres higher."""
    rings = [shapely.get_coordinates(ring)[:-1] for ring in shapely.get_rings(shapely.orient_polygons(footprint))]
    plan = np.rint(np.vstack(rings) / STEP).astype(np.int64)
    count, base = len(plan), round(ground / STEP)
    levels = np.repeat([base, base + max(round(height / STEP), 1)], count)
    loops = [list(range(a, b)) for a, b in itertools.pairwise(np.cumsum([0, *map(len, rings)]).tolist())]
    walls = [[[i, j, j + count, i + count]] for loop in loops for i, j in itertools.pairwise(loop + loop[:1])]
    faces = [[loop[::-1] for loop in loops], [[i + count for i in loop] for loop in loops], *walls]
    return Solid(np.column_stack([np.tile(plan, (2, 1)), levels]), faces, [GROUND, ROOF] + [WALL] * len(walls))
