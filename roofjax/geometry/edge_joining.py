"""A polygon from loose edges and a rough contour (Wu, section 3.2.3). Segments are [N, 2, 2] arrays of their ends."""

import numpy as np
import shapely

# Sines of smaller angles count as parallel.
_PARALLEL = 1e-6


def edge_boxes(segments: np.ndarray, width: float) -> np.ndarray:
    """[N, 5] rotated boxes of `width` along segments, with θ from 0 to π (eq. 3.1)."""
    steps = segments[:, 1] - segments[:, 0]
    angles = np.arctan2(steps[:, 1], steps[:, 0]) % np.pi
    return np.column_stack([segments.mean(1), np.linalg.norm(steps, axis=1), np.full(len(steps), width), angles])


def box_edges(boxes: np.ndarray) -> np.ndarray:
    """The inverse of `edge_boxes`."""
    half = boxes[:, 2:3] / 2 * np.column_stack([np.cos(boxes[:, 4]), np.sin(boxes[:, 4])])
    return np.stack([boxes[:, :2] - half, boxes[:, :2] + half], axis=1)


def order_edges(boxes: np.ndarray, contour: shapely.LinearRing) -> np.ndarray:
    """Algorithm 1: the segments of the boxes that meet a contour, in the order in which it passes their midpoints."""
    segments = box_edges(boxes)
    outlines = shapely.buffer(shapely.linestrings(segments), boxes[:, 3] / 2, cap_style="flat")
    segments = segments[shapely.intersects(outlines, contour)]
    return segments[np.argsort(shapely.line_locate_point(contour, shapely.points(segments.mean(1))), kind="stable")]


def join_edges(segments: np.ndarray, reach: float = 10.0) -> np.ndarray:
    """Algorithm 2: [V, 2] vertices from ordered segments.

    Neighbours meet where their lines cross, if that is within `reach` of either. Otherwise, and if they are parallel,
    each gives its point nearest to the middle of the gap between them.
    """
    vertices = []
    for first, second in zip(segments, np.roll(segments, -1, axis=0), strict=True):
        lines = shapely.linestrings([first, second])
        nearest = shapely.get_coordinates(shapely.shortest_line(*lines))
        steps = np.column_stack([first[1] - first[0], second[0] - second[1]])
        if abs(np.linalg.det(steps)) > _PARALLEL * shapely.length(lines).prod():
            crossing = first[0] + np.linalg.solve(steps, second[0] - first[0])[0] * steps[:, 0]
            if np.linalg.norm(nearest - crossing, axis=1).min() <= reach:
                vertices.append(crossing)
                continue
        vertices += list(shapely.get_coordinates(shapely.shortest_line(lines, shapely.points(nearest.mean(0))))[::2])
    return np.array(vertices).reshape(-1, 2)
