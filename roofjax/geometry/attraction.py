"""HiSup's mask-and-vertices attraction: a traced ring is replaced by the predicted vertices along it."""

import numpy as np
import shapely
from scipy.spatial import KDTree


def drop_straight(ring: np.ndarray, min_turn: float) -> np.ndarray:
    """Removes, flattest first, the vertices of an open [N, 2] ring where it turns by under `min_turn` degrees."""
    while len(ring) > 3:
        steps = (ring - np.roll(ring, 1, axis=0)) @ np.array([1, 1j])
        turns = np.abs(np.angle(np.roll(steps, -1) * steps.conj(), deg=True))
        if turns.min() >= min_turn:
            break
        ring = np.delete(ring, turns.argmin(), axis=0)
    return ring


def _douglas_peucker(points: np.ndarray, tolerance: float) -> np.ndarray:
    return shapely.get_coordinates(shapely.simplify(shapely.linestrings(points), tolerance, preserve_topology=False))


def attract(contour: np.ndarray, vertices: KDTree, *, radius: float, tolerance: float) -> np.ndarray:
    """The corners of a ring.

    Args:
      contour: [N, 2] points in order around the ring, about a pixel apart.
      vertices: predicted corners, of any building.
      radius: a contour point is attracted by its nearest vertex within this distance.
      tolerance: where the contour strays further than this from the edge between two vertices, one was missed and
        the contour's own corners fill in. Infinite in the paper.

    Returns:
      [M, 2]. With fewer than three vertices in reach, the contour simplified by Douglas-Peucker.
    """
    distance, nearest = vertices.query(contour, distance_upper_bound=radius)
    closest_first = np.argsort(distance, kind="stable")[: np.isfinite(distance).sum()]
    anchors = np.sort(closest_first[np.unique(nearest[closest_first], return_index=True)[1]])
    if len(anchors) < 3:
        start = np.linalg.norm(contour - contour.mean(0), axis=1).argmax()
        return _douglas_peucker(contour[np.arange(start, start + len(contour) + 1) % len(contour)], min(tolerance, 1))[
            :-1
        ]
    corners = vertices.data[nearest[anchors]]
    if np.isinf(tolerance):
        return corners
    stretches = []
    for i, (start, end) in enumerate(zip(anchors, np.append(anchors[1:], anchors[0] + len(contour)), strict=True)):
        between = contour[np.arange(start + 1, end) % len(contour)]
        stretches.append(
            _douglas_peucker(np.vstack([corners[i], between, corners[(i + 1) % len(corners)]]), tolerance)[:-1]
        )
    return np.vstack(stretches)
