"""One roof graph in 3D from its graphs in several frames (Foss, sections 3.5.2, 4.4 and 6.4).

Observations are [T, V, 2] pixels, of T corners in V views, and NaN where a view lacks a corner.
"""

import dataclasses
import itertools
from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from roofjax.geometry.cameras import Camera
from roofjax.geometry.types import RoofGraph

_NO_MATCH = 1e6
_ROUNDS = 4
# What it is worth, in log likelihood, that two views show the same edge.
_AGREEMENT = 3.0


@dataclasses.dataclass(frozen=True, eq=False)
class Wireframe:
    """Roof lines in 3D.

    Attributes:
      corners: [N, 3].
      edges: [M, 2] indices into `corners`.
      residuals: [N], each corner's root mean square reprojection error in pixels.
      views: [N], how many frames it was seen in.
      angles: [N], the widest angle between its rays, in degrees.
    """

    corners: np.ndarray
    edges: np.ndarray
    residuals: np.ndarray
    views: np.ndarray
    angles: np.ndarray


def dlt(cameras: Camera, pixels: np.ndarray) -> np.ndarray:
    """[T, 3] points by the direct linear transformation (eq. 8), on centred and scaled coordinates."""
    origin = cameras.position.mean(0)
    scale = max(np.abs(cameras.position - origin).max(), 1e-6)
    # In each camera's own axes, with its distortion undone, the matrix K is the identity.
    local = (cameras.rays(np.nan_to_num(pixels))[..., None] * cameras.rotation).sum(-2)
    to_camera = cameras.rotation.swapaxes(1, 2)
    matrices = np.concatenate([to_camera, -to_camera @ ((cameras.position - origin) / scale)[..., None]], axis=-1)
    rows = (local[..., :2] / local[..., 2:])[..., None] * matrices[:, 2:] - matrices[:, :2]
    rows = np.where(np.isnan(pixels)[..., None], 0, rows).reshape(len(pixels), 2 * pixels.shape[1], 4)
    solution = np.linalg.svd(rows, full_matrices=False)[2][:, -1]
    return origin + scale * solution[:, :3] / np.where(np.abs(solution[:, 3:]) < 1e-12, 1e-12, solution[:, 3:])


def _errors(cameras: Camera, points: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):  # Rays that do not meet may give a point in a camera's own plane.
        errors = np.nan_to_num(cameras.project(points[:, None]) - pixels, nan=_NO_MATCH).clip(-_NO_MATCH, _NO_MATCH)
    return np.where(np.isnan(pixels), 0, errors).reshape(len(points), 2 * pixels.shape[1])


def triangulate_points(cameras: Camera, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[T, 3] points of least reprojection error, by Gauss-Newton from `dlt`, and [T] those errors as RMS pixels."""
    points = dlt(cameras, pixels)
    for _ in range(3):
        errors = _errors(cameras, points, pixels)
        jacobian = np.stack([_errors(cameras, points + 0.01 * axis, pixels) - errors for axis in np.eye(3)], -1) / 0.01
        normal = jacobian.swapaxes(1, 2) @ jacobian
        normal += 1e-9 * (1 + np.trace(normal, axis1=1, axis2=2))[:, None, None] * np.eye(3)
        points = points - np.linalg.solve(normal, jacobian.swapaxes(1, 2) @ errors[..., None])[..., 0]
    squares = (_errors(cameras, points, pixels) ** 2).sum(1)
    return points, np.sqrt(squares / np.maximum(np.isfinite(pixels[..., 0]).sum(1), 1))


class _Views:
    """The graphs as padded arrays. A track is [V] corner indices, with -1 for none."""

    def __init__(self, cameras: Sequence[Camera], graphs: Sequence[RoofGraph]) -> None:
        self.cameras, self.count = Camera.stack(cameras), len(graphs)
        most = max(len(graph.corners) for graph in graphs) + 1
        self.corners, self.linked = np.full((self.count, most, 2), np.nan), np.zeros((self.count, most, most), bool)
        for view, graph in enumerate(graphs):
            self.corners[view, : len(graph.corners)] = graph.corners
            self.linked[view, *graph.edges.T] = self.linked[view, *graph.edges.T[::-1]] = True
        self.rays = self.cameras.rays(self.corners.swapaxes(0, 1)).swapaxes(0, 1)
        self._solved: dict[tuple[int, ...], list[float]] = {}

    def solve(self, tracks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`triangulate_points`. Matching weighs the same tracks again and again, so each is solved once."""
        keys = list(map(tuple, tracks.tolist()))
        if new := list(set(keys).difference(self._solved)):
            found = triangulate_points(self.cameras, self.corners[np.arange(self.count), np.array(new)])
            self._solved.update(zip(new, np.column_stack(found).tolist(), strict=True))
        rows = np.array([self._solved[key] for key in keys]).reshape(-1, 4)
        return rows[:, :3], rows[:, 3]

    def distances(self, points: np.ndarray) -> np.ndarray:
        """[T, V, corners] pixels, from where each point falls."""
        gaps = np.linalg.norm(self.cameras.project(points[:, None])[:, :, None] - self.corners, axis=-1)
        return np.nan_to_num(gaps, nan=_NO_MATCH)

    def crossings(self, first: int, second: int, tolerance: float) -> np.ndarray:
        """[N, 3] points where a ray of each of two views pass within `tolerance` pixels: the epipolar test."""
        one, other, (start, end) = self.rays[first][:, None], self.rays[second], self.cameras.position[[first, second]]
        normals = np.cross(one, other)
        squares = np.maximum((normals**2).sum(-1), 1e-18)
        near, far = ((np.cross(end - start, ray) * normals).sum(-1) / squares for ray in (other, one))
        gaps = np.abs(normals @ (end - start)) / np.sqrt(squares)
        meet = (near > 0) & (far > 0) & (gaps * self.cameras.focal[first].mean() <= 2 * tolerance * near)
        return ((start + near[..., None] * one + end + far[..., None] * other) / 2)[meet]

    def links(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """[A, B]: in how many views each of some tracks is joined to each of others."""
        return np.sum([self.linked[view][np.ix_(first[:, view], second[:, view])] for view in range(self.count)], 0)

    def votes(self, tracks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[T, T]: in how many views two tracks are joined, and in how many both are seen."""
        seen = (tracks >= 0).astype(int)
        return self.links(tracks, tracks), seen @ seen.T

    def wireframe(self, tracks: np.ndarray, edges: np.ndarray) -> Wireframe:
        points, residuals = self.solve(tracks)
        rays = self.rays[np.arange(self.count), tracks]
        cosines = np.nan_to_num(rays @ rays.swapaxes(1, 2), nan=1).min((1, 2), initial=1)
        return Wireframe(points, edges, residuals, (tracks >= 0).sum(1), np.degrees(np.arccos(cosines.clip(-1, 1))))


def _candidates(views: _Views, tolerance: float, plausible: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Every track that two corners start, with the corners that agree with them in other views."""
    found = [np.zeros((0, views.count), int)]
    for pair in itertools.combinations(range(views.count), 2):
        points = views.crossings(*pair, tolerance)
        points = points[plausible(points)]
        for start in range(0, len(points), 2048):
            distances = views.distances(points[start : start + 2048])
            found.append(np.where(distances.min(2) <= 1.5 * tolerance, distances.argmin(2), -1))
    tracks = np.unique(np.vstack(found), axis=0)
    return tracks[(tracks >= 0).sum(1) >= 2]


def _choose(views: _Views, tracks: np.ndarray, tolerance: float, chosen: np.ndarray) -> np.ndarray:
    """Adds to `chosen` the tracks of most views and least error, giving each corner to one of them only."""
    everyone, taken = np.arange(views.count), np.zeros(views.corners.shape[:2], bool)
    taken[everyone, chosen] = True
    kept = list(chosen)
    for count in range(views.count, 1, -1):
        tracks = np.unique(np.where(taken[everyone, tracks], -1, tracks), axis=0)
        ready = tracks[(tracks >= 0).sum(1) == count]
        residuals = views.solve(ready)[1]
        # Two rays always nearly meet somewhere, so their edges must speak for them.
        support = (views.links(ready, np.array(kept, int).reshape(-1, views.count)) >= 2).sum(1)
        for index in np.argsort(residuals - 0.2 * tolerance * np.minimum(support, 3)):
            track = ready[index]
            if residuals[index] <= 0.6 * tolerance and not taken[everyone, track][track >= 0].any():
                kept.append(track)
                taken[everyone, track] = True
    return np.array(kept, int).reshape(-1, views.count)


def _reassign(views: _Views, tracks: np.ndarray, tolerance: float) -> np.ndarray:
    """Matches each view's corners to the points afresh, by distance and by the edges that the other views show."""
    tracks = tracks.copy()
    for view in range(views.count):
        others = np.where(np.arange(views.count) == view, -1, tracks)
        joined, both = views.votes(others)
        # Where the other views are enough, a point is placed without this one, lest it vouch for itself.
        points = views.solve(np.where((others >= 0).sum(1, keepdims=True) >= 3, others, tracks))[0]
        distances = views.distances(points)[:, view]
        agreement = (2 * joined > both).astype(float) @ views.linked[view][tracks[:, view]]
        cost = (distances / tolerance) ** 2 - agreement - 1
        rows, columns = linear_sum_assignment(cost := np.where(distances <= 1.5 * tolerance, np.minimum(cost, 0), 0))
        tracks[:, view] = -1
        tracks[rows, view] = np.where(cost[rows, columns] < 0, columns, -1)
        tracks = tracks[(tracks >= 0).sum(1) >= 2]
    return tracks


def _untangle(views: _Views, tracks: np.ndarray, tolerance: float) -> np.ndarray:
    """Swaps the corners of close tracks in a few views at once, where their places and edges then agree better."""
    pixels = views.cameras.project(views.solve(tracks)[0][:, None])
    pairs = np.argwhere(np.triu(np.linalg.norm(pixels[:, None] - pixels, axis=-1).min(-1) < 2 * tolerance, 1))
    subsets = (
        own for size in range(min(views.count // 2, 3) + 1) for own in itertools.combinations(range(views.count), size)
    )
    swapped = np.array([np.isin(np.arange(views.count), own) for own in subsets])[:, None]
    options = np.where(swapped, tracks[pairs[:, ::-1]][:, None], tracks[pairs][:, None])
    flat = options.reshape(-1, views.count)
    counts, links = (flat >= 0).sum(1), views.links(flat, tracks)
    links[np.arange(len(flat))[:, None], pairs.repeat(2 * len(swapped), axis=0)] = 0
    errors = counts * (3.5 * views.solve(flat)[1] / tolerance) ** 2 / 2
    costs = np.where(counts >= 2, errors - _AGREEMENT * (links * (links - 1) / 2).sum(1), np.inf)
    costs, tracks, changed = costs.reshape(options.shape[:3]).sum(-1), tracks.copy(), set[int]()
    for index in np.argsort(costs.min(1) - costs[:, 0]):
        if costs[index].min() < costs[index, 0] - 1e-6 and changed.isdisjoint(pairs[index]):
            tracks[pairs[index]] = options[index, costs[index].argmin()]
            changed.update(pairs[index])
    return tracks


def _identical(views: _Views, graphs: Sequence[RoofGraph], tracks: np.ndarray) -> Wireframe:
    """The thesis's rule: only the largest set of views that show the same whole graph counts."""
    shapes: dict[bytes, list[int]] = {}
    for view, (graph, own) in enumerate(zip(graphs, tracks.T, strict=True)):
        if len(graph.edges) and (own >= 0).sum() == len(graph.corners):
            key = (own >= 0).tobytes() + views.linked[view][np.ix_(own, own)].tobytes()
            shapes.setdefault(key, []).append(view)
    alike = max(shapes.values(), key=len, default=[])
    tracks = np.where(np.isin(np.arange(views.count), alike), tracks, -1)
    tracks = tracks[(tracks >= 0).sum(1) >= 2]
    return views.wireframe(tracks, np.argwhere(np.triu(views.votes(tracks)[0] > 0, 1)))


def triangulate_graphs(
    cameras: Sequence[Camera],
    graphs: Sequence[RoofGraph],
    *,
    tolerance: float = 3.5,
    plausible: Callable[[np.ndarray], np.ndarray] | None = None,
    strict: bool = False,
) -> Wireframe:
    """Matches corners across views by their geometry, places them, and votes on edges.

    Args:
      cameras: two or more.
      graphs: for each, in its pixels. Corners may be in any order, missing or spurious.
      tolerance: how many pixels a corner may be off.
      plausible: tells which of [N, 3] points could be on this roof. It settles what two views alone cannot.
      strict: whether to use only views whose graphs are identical, as the thesis does.

    Returns:
      The corners that two views or more agree on, and the edges seen in most views that show both their ends.
    """
    views, plausible = _Views(cameras, graphs), plausible or (lambda points: np.ones(len(points), bool))
    candidates, tracks = _candidates(views, tolerance, plausible), np.zeros((0, len(graphs)), int)
    for _ in range(_ROUNDS):
        tracks = _reassign(views, _choose(views, candidates, tolerance, tracks), tolerance)
        tracks = _untangle(views, _untangle(views, tracks, tolerance), tolerance)
        joined, both = views.votes(tracks)
        points, residuals = views.solve(tracks)
        believed = ((tracks >= 0).sum(1) >= 3) | (joined >= 2).any(1)
        tracks = tracks[believed & plausible(points) & (residuals <= tolerance)]
    if strict:
        return _identical(views, graphs, tracks)
    joined, both = views.votes(tracks)
    return views.wireframe(
        tracks, np.argwhere(np.triu((2 * joined >= both) & (joined >= np.minimum(both, 2).clip(1)), 1))
    )
