"""HiSup's supervision, drawn from polygons on the host."""

import numpy as np
import shapely
from scipy import ndimage

from roofjax.data.example import Example
from roofjax.geometry.pixels import cells, draw
from roofjax.geometry.polygons import as_array, edges

CONCAVE, CONVEX = 1, 2
# Cells. The field is encoded relative to a fixed length, so that it does not depend on the size of the tile.
# Longer components count as this long, since the logarithm would change sign.
FIELD_SCALE = 128.0
# Pixels on each side of an outline that count as its border.
BORDER_WIDTH = 2.0


def _pool(array: np.ndarray, stride: int) -> np.ndarray:
    total = sum(array[i::stride, j::stride].astype(np.float32) for i, j in np.ndindex(stride, stride))
    return np.asarray(total) / stride**2


def attraction_field(segments: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """[H, W, 2]: from each cell's centre to the nearest point of [N, 2, 2] segments (Xue et al. 2019).

    The nearest segment is found to within a cell by a distance transform, and the projection onto it is exact.
    """
    start, step = segments[:, 0].astype(np.float32), (segments[:, 1] - segments[:, 0]).astype(np.float32)
    counts = np.ceil(2 * np.linalg.norm(step, axis=1)).astype(int) + 1
    owner = np.repeat(np.arange(len(segments)), counts)
    along = (np.arange(len(owner)) - np.repeat(np.cumsum(counts) - counts, counts) + 0.5) / counts[owner]
    drawn = np.full(shape, -1)
    drawn[cells(start[owner] + along[:, None] * step[owner], shape)] = owner
    nearest = drawn[tuple(ndimage.distance_transform_edt(drawn < 0, return_distances=False, return_indices=True))]

    y, x = np.ogrid[: shape[0], : shape[1]]
    to_x, to_y = (
        start[:, 0][nearest] - (x + 0.5).astype(np.float32),
        start[:, 1][nearest] - (y + 0.5).astype(np.float32),
    )
    step_x, step_y = step[:, 0][nearest], step[:, 1][nearest]
    share = np.clip(-(to_x * step_x + to_y * step_y) / np.maximum(step_x**2 + step_y**2, 1e-12), 0, 1)
    return np.stack([to_x + share * step_x, to_y + share * step_y], axis=-1)


def _vertices(polygons: np.ndarray, shape: tuple[int, int], stride: int) -> tuple[np.ndarray, np.ndarray]:
    kinds, offsets = np.zeros(shape, np.int32), np.zeros((*shape, 2), np.float32)
    rings = shapely.get_rings(shapely.orient_polygons(polygons))
    if len(rings):
        walls = edges(shapely.orient_polygons(polygons)) / stride
        steps = (walls[:, 1] - walls[:, 0]) @ np.array([1, 1j])
        sizes = shapely.get_num_coordinates(rings) - 1
        previous = np.arange(len(walls)) - 1
        previous[np.cumsum(sizes) - sizes] += sizes
        # With the inside on the left of every ring, holes too, a left turn is convex.
        turns = np.angle(steps * steps[previous].conj())
        corners, turns = walls[np.abs(turns) > 1e-3, 0], turns[np.abs(turns) > 1e-3]
        rows, columns = cells(corners, shape)
        kinds[rows, columns] = np.where(turns > 0, CONVEX, CONCAVE)
        offsets[rows, columns] = corners - np.column_stack([columns, rows]) - 0.5
    return kinds, offsets


def _contacts(labels: np.ndarray, stride: int) -> np.ndarray:
    """Cells with two different buildings within about twice the border's width."""
    size = 2 * round(2 * BORDER_WIDTH / stride) + 1
    lowest = ndimage.minimum_filter(np.where(labels > 0, labels, np.iinfo(np.int32).max), size)
    return ndimage.maximum_filter(labels, size) > lowest


def targets(example: Example, *, stride: int, borders: bool = False) -> dict[str, np.ndarray]:
    """Targets on cells of `stride` pixels. The image's sides must be multiples of it.

    Returns:
      `mask`: the share of each cell on buildings. `vertices`: 0, `CONCAVE` or `CONVEX`. `offsets`: from the cell's
      centre to its vertex, in cells. `field`: the attraction field a, as -sign(a) log(|a| / 128 + 1e-6), and
      `has_field`. `areas`: the pixels of the building in or beside each cell, or 0. `weight`: the share of each cell
      with data. With `borders`, also `border`, and `contact` where two buildings are near.
    """
    height, width = example.shape
    shape = height // stride, width // stride
    polygons = as_array(example.polygons or ())
    labels = draw(polygons, example.shape)
    vertices, offsets = _vertices(polygons, shape, stride)

    walls = edges(polygons)
    # The cut that the image's edge makes through a building is not a wall.
    on_frame = (np.abs(walls) < 1e-6).all(1) | (np.abs(walls - (width, height)) < 1e-6).all(1)
    walls = walls[~on_frame.any(1)]
    field = attraction_field(walls / stride, shape) if len(walls) else np.full((*shape, 2), FIELD_SCALE, np.float32)
    # Rounding noise must not choose the sign of a component that is 0, where the encoding jumps.
    signs = np.sign(field) * (np.abs(field) > 1e-3)
    centre = np.s_[stride // 2 :: stride, stride // 2 :: stride]
    areas = np.append(0, shapely.area(polygons)).astype(np.float32)[labels[centre]]
    drawn = {
        "mask": _pool(labels > 0, stride),
        "vertices": vertices,
        "offsets": offsets,
        "field": -signs * np.log(np.minimum(np.abs(field) / FIELD_SCALE, 1) + 1e-6),
        "has_field": np.array(len(walls) > 0),
        # A corner's cell often has its centre outside the building, so each building takes the cells around it too.
        "areas": np.where(areas > 0, areas, ndimage.maximum_filter(areas, 3)),
        "weight": _pool(example.valid_mask, stride),
    }
    if borders:
        distance = np.hypot(field[..., 0], field[..., 1]) * stride
        drawn["border"] = np.clip((BORDER_WIDTH - distance) / stride + 0.5, 0, 1)
        drawn["contact"] = _contacts(labels[centre], stride).astype(np.float32)
    return drawn
