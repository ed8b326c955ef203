"""Accuracy of boundaries and of vertices within buffers of a few pixels (Wu, sections 2.3.2 and 3.3.3)."""

import itertools
from collections.abc import Sequence
from typing import Any

import chex
import jax.numpy as jnp
import numpy as np
import shapely
from jax import Array
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from roofjax.geometry.polygons import as_array, edges
from roofjax.metrics.pixels import ratio

BUFFERS = (1, 2, 3, 4, 5)


def _shifted(x: Array, reach: int, mode: str) -> dict[tuple[int, int], Array]:
    padded = jnp.pad(x, [(0, 0)] * (x.ndim - 2) + [(reach, reach)] * 2, mode=mode)
    return {
        (i - reach, j - reach): padded[..., i : i + x.shape[-2], j : j + x.shape[-1]]
        for i, j in itertools.product(range(2 * reach + 1), repeat=2)
    }


def contour_counts(predicted: Array, true: Array, *, buffers: Sequence[int] = BUFFERS) -> Array:
    """Counts the contour pixels of two masks that lie near the other's contour.

    A contour pixel is a building pixel with background above, below or beside it. The image's edge is no contour.

    Args:
      predicted: [..., H, W], true on buildings.
      true: [..., H, W], likewise.
      buffers: distances in pixels.

    Returns:
      [..., buffers, 4] int32: predicted pixels within the buffer, all predicted, true ones within it, and all true.
    """
    chex.assert_equal_shape([predicted, true])
    masks = jnp.stack([jnp.asarray(predicted, bool), jnp.asarray(true, bool)])
    beside = _shifted(masks, 1, "edge")
    contours = masks & ~(beside[-1, 0] & beside[1, 0] & beside[0, -1] & beside[0, 1])
    nearest = jnp.full(masks.shape, jnp.inf)
    for (i, j), other in _shifted(contours[::-1], max(buffers), "constant").items():
        nearest = jnp.minimum(nearest, jnp.where(other, i * i + j * j, jnp.inf))
    hits = jnp.stack([(contours & (nearest <= buffer**2)).sum((-2, -1)) for buffer in buffers], axis=-1)
    totals = jnp.broadcast_to(contours.sum((-2, -1))[..., None], hits.shape)
    return jnp.stack([hits[0], totals[0], hits[1], totals[1]], axis=-1)


def _contour_pixels(polygons: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    covered, limit = shapely.disjoint_subset_union_all(polygons), np.array(shape[::-1]) - 1
    shapely.prepare(covered)
    along = np.floor(shapely.get_coordinates(shapely.segmentize(shapely.get_parts(covered), 0.5))).astype(int)
    around = np.clip(along[:, None] + np.indices((3, 3)).reshape(2, -1).T - 1, 0, limit).reshape(-1, 2)
    cells = np.column_stack(np.divmod(np.unique(around[:, 0] * shape[0] + around[:, 1]), shape[0]))
    cells = cells[shapely.intersects_xy(covered, *(cells + 0.5).T)]
    beside = np.clip(cells[:, None] + [[1, 0], [-1, 0], [0, 1], [0, -1]], 0, limit) + 0.5
    return cells[~shapely.intersects_xy(covered, beside[..., 0], beside[..., 1]).all(1)]


def polygon_contour_counts(predicted: np.ndarray, true: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """`contour_counts` of the masks that polygons would draw on an image of `shape`, however large."""
    pixels = [_contour_pixels(group, shape) for group in (predicted, true)]
    columns = []
    for own, other in (pixels, pixels[::-1]):
        distances = KDTree(other).query(own)[0]
        columns += [(distances[:, None] <= np.add(BUFFERS, 1e-9)).sum(0), np.full(len(BUFFERS), len(own))]
    return np.column_stack(columns)


def vertex_counts(predicted: Any, true: Any, *, buffers: Sequence[float] = BUFFERS) -> np.ndarray:
    """[buffers, 4], like `contour_counts`, for the vertices of two sets of polygons, paired one to one."""
    first, second = (KDTree(edges(as_array(group))[:, 0]) for group in (predicted, true))
    rows = []
    for buffer in buffers:
        near = first.sparse_distance_matrix(second, buffer, output_type="coo_matrix")
        near.data[:] = 1
        hits = (csgraph.maximum_bipartite_matching(near.tocsr()) >= 0).sum() if near.nnz else 0
        rows.append((hits, first.n, hits, second.n))
    return np.array(rows, np.int64)


def contour_scores(counts: Any) -> dict[str, Any]:
    """`precision`, `recall` and `f1` at each buffer, from summed counts. tCA, or VertexF, is the mean of `f1`."""
    nothing = counts[..., 1] + counts[..., 3] == 0
    precision, recall = ratio(counts[..., 0], counts[..., 1], nothing), ratio(counts[..., 2], counts[..., 3], nothing)
    return {"precision": precision, "recall": recall, "f1": ratio(2 * precision * recall, precision + recall, 0)}
