"""Cutting boxes out of feature maps."""

from collections.abc import Sequence

import chex
import jax.numpy as jnp
import numpy as np
from jax import Array

from roofjax.ops.boxes import box_points, to_rotated
from roofjax.ops.sampling import mean_samples


def roi_align(
    levels: Array | Sequence[Array],
    boxes: Array,
    size: int | tuple[int, int],
    *,
    strides: Sequence[float] = (1,),
    level: Array | None = None,
    samples: int = 2,
) -> Array:
    """RoIAlign (He et al. 2017), for upright or rotated boxes. Beyond its edge, a map repeats its outer cells.

    Args:
      levels: [N, H, W, C], or a pyramid of such maps.
      boxes: [N, R, 4] or [N, R, 5], in the image's pixels.
      size: bins across and along a box; rows and columns for an upright one.
      strides: the image's pixels to a cell of each level.
      level: [N, R], which level each box is read from. By default the first.
      samples: a bin is the mean of this many points a side.

    Returns:
      [N, R, rows, columns, C].
    """
    maps = list(levels) if isinstance(levels, Sequence) else [levels]
    chex.assert_shape(boxes, (len(maps[0]), None, {4, 5}))
    chex.assert_equal(len(maps), len(strides))
    rows, columns = (size, size) if isinstance(size, int) else size
    row, column, down, right = np.indices((rows, columns, samples, samples)).reshape(4, -1)
    shares = np.column_stack([(column + (right + 0.5) / samples) / columns, (row + (down + 0.5) / samples) / rows])
    points = box_points(boxes if boxes.shape[-1] == 5 else to_rotated(boxes), (shares - 0.5).astype(np.float32))

    # The levels lie one under another on one canvas, so that each box is read only once.
    extents = np.array([x.shape[2:0:-1] for x in maps], np.float32)
    origins = np.column_stack([np.zeros(len(maps)), np.cumsum(extents[:, 1]) - extents[:, 1]])
    widest = max(x.shape[2] for x in maps)
    canvas = jnp.concatenate([jnp.pad(x, ((0, 0), (0, 0), (0, widest - x.shape[2]), (0, 0))) for x in maps], axis=1)
    which = (jnp.zeros(boxes.shape[:2], int) if level is None else level)[..., None]
    cells = jnp.clip(points / jnp.asarray(strides)[which][..., None], 0.5, jnp.asarray(extents)[which] - 0.5)
    cells += jnp.asarray(origins, jnp.float32)[which]
    return mean_samples(canvas, cells.reshape(*boxes.shape[:2], rows, columns, samples**2, 2))
