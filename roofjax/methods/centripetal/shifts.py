"""The 3D centripetal shift (Li, sections 3.2 and 3.5): drawing it, and reading a building's height from it."""

import numpy as np
import shapely

from roofjax.data.example import Example
from roofjax.geometry.pixels import draw
from roofjax.geometry.polygons import as_array, edges
from roofjax.nn.attention import cell_centres


def visual_centres(polygons: np.ndarray) -> np.ndarray:
    """[N, 2]: the point of each polygon that is furthest from its boundary, to within half a pixel."""
    return shapely.get_coordinates(shapely.maximum_inscribed_circle(polygons, 0.5))[::2]


def targets(example: Example) -> dict[str, np.ndarray]:
    """Maps of the image's size, all 0 off buildings.

    Returns:
      `shifts` [H, W, 2], from each pixel to its building's visual centre; `heights`, and `known`, false on roofs
      without one; `building`; and `corners`, true in the pixel of each vertex.
    """
    polygons, (height, width) = as_array(example.polygons or ()), example.shape
    labels = draw(polygons, example.shape)
    building = labels > 0
    centres = np.vstack([np.zeros((1, 2)), visual_centres(polygons)]).astype(np.float32)
    heights = np.where(building, np.nan if example.heights is None else example.heights, 0).astype(np.float32)
    # Where the image's edge cuts a building, there is no corner.
    vertices = edges(polygons)[:, 0]
    vertices = vertices[((vertices > 1e-6) & (vertices < np.array([width, height]) - 1e-6)).all(1)].astype(int)
    corners = np.zeros(example.shape, bool)
    corners[vertices[:, 1], vertices[:, 0]] = True
    return {
        "shifts": (centres[labels] - cell_centres(height, width)) * building[..., None],
        "heights": np.nan_to_num(heights),
        "known": np.isfinite(heights),
        "building": building,
        "corners": corners,
    }


def instance_heights(labels: np.ndarray, count: int, shifts: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Each building's height at the mean of its pixels' estimates of its visual centre; NaN if it has no pixel.

    A centre that falls off the building is moved to the building's nearest pixel.

    Args:
      labels: [H, W], 0 off buildings and 1 to `count` on them.
      count: how many buildings.
      shifts: [H, W, 2].
      heights: [H, W].
    """
    points, found = cell_centres(*labels.shape), np.full(count, np.nan)
    for index in np.unique(labels[labels > 0]):
        own = labels == index
        centre = (points[own] + shifts[own]).mean(0)
        found[index - 1] = heights[own][np.linalg.norm(points[own] - centre, axis=1).argmin()]
    return found
