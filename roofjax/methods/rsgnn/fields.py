"""Junction maps and the 4-D attraction field (Zhao, section 4.3.1; Xue et al. 2020): drawing and reading them.

Everything here is measured in cells of the feature map. A cell's field is (d, θ, θ1, θ2), each scaled to 0-1: the
distance and the direction to its foot on the nearest line, and the angles from there to that line's two ends.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from roofjax.geometry import pixels
from roofjax.nn.attention import cell_centres
from roofjax.ops import top_peaks

# Cells. Nearer than this, the angles to a line's ends are too steep to tell where those are.
_NEAREST = 0.1


def junction_maps(corners: np.ndarray, shape: tuple[int, int]) -> dict[str, np.ndarray]:
    """`junctions` [H, W], true in cells with one of [K, 2] corners, and its `offsets` [H, W, 2] from their centre."""
    junctions, offsets = np.zeros(shape, bool), np.zeros((*shape, 2), np.float32)
    rows, columns = pixels.cells(corners, shape)
    junctions[rows, columns] = True
    offsets[rows, columns] = corners - np.column_stack([columns, rows]) - 0.5
    return {"junctions": junctions, "offsets": offsets}


def attraction_field(segments: np.ndarray, shape: tuple[int, int], reach: float) -> dict[str, np.ndarray]:
    """`field` [H, W, 4] of [M, 2, 2] lines, and `support` [H, W]: the cells beside a line and within `reach` of it."""
    ends = (segments @ np.array([1, 1j])).astype(np.complex64)
    ends = ends[ends[:, 0] != ends[:, 1]]
    if not len(ends):
        return {"field": np.zeros((*shape, 4), np.float32), "support": np.zeros(shape, bool)}
    lengths = np.abs(ends[:, 1] - ends[:, 0])
    directions = (ends[:, 1] - ends[:, 0]) / lengths
    # Each cell as seen from each line: along it from its start, and across it.
    seen = (cell_centres(*shape).view(np.complex64) - ends[:, 0]) * directions.conj()
    beside = (seen.real >= 0) & (seen.real <= lengths)
    line = np.where(beside, np.abs(seen.imag), np.inf).argmin(-1)
    seen, beside = (np.take_along_axis(array, line[..., None], -1)[..., 0] for array in (seen, beside))

    distance, side = np.abs(seen.imag), np.where(seen.imag > 0, 1, -1)
    direction = np.angle(-1j * side * directions[line])
    before, after = seen.real, lengths[line] - seen.real
    left, right = np.where(side > 0, after, before), np.where(side > 0, before, after)
    angles = np.arctan2([left, right], distance) / (np.pi / 2)
    field = np.stack([distance / reach, direction / (2 * np.pi) + 0.5, *angles], axis=-1)
    support = beside & (distance >= _NEAREST) & (distance <= reach)
    return {"field": (field * support[..., None]).astype(np.float32), "support": support}


def field_lines(field: Array, reach: float) -> Array:
    """[H W, 2, 2]: the ends of the line that each cell of a [H, W, 4] field describes."""
    distance, direction = field[..., 0] * reach, (field[..., 1] - 0.5) * (2 * np.pi)
    normal = jnp.stack([jnp.cos(direction), jnp.sin(direction)], axis=-1) * distance[..., None]
    along = normal[..., ::-1] * jnp.array([-1, 1])
    reaches = jnp.tan(jnp.minimum(field[..., 2:], 0.9999) * (np.pi / 2)) * jnp.array([1, -1])
    feet = cell_centres(*field.shape[:2]) + normal
    return (feet[..., None, :] + reaches[..., None] * along[..., None, :]).reshape(-1, 2, 2)


def find_junctions(heat: Array, offsets: Array, *, count: int, threshold: float) -> tuple[Array, Array, Array]:
    """The best 3 x 3 maxima of one [H, W] map: [count, 2] points, scores (0 in spare slots), and the overflow."""
    cells, scores, overflow = top_peaks(heat, count, threshold=threshold)
    return cells + 0.5 + offsets[cells[:, 1], cells[:, 0]], scores, overflow


def match_lines(lines: Array, real: Array, junctions: Array, mask: Array, radius: float) -> Array:
    """Counts, for each pair of junctions, the line proposals whose two ends are nearest to them and within `radius`.

    Args:
      lines: [P, 2, 2].
      real: [P], the proposals that count.
      junctions: [K, 2].
      mask: [K], the real junctions.
      radius: in the same unit.

    Returns:
      [K, K], filled above the diagonal.
    """
    squared = sum((lines[..., axis, None] - junctions[:, axis]) ** 2 for axis in range(2))
    squared = jnp.where(mask, squared, jnp.inf)
    nearest, matched = squared.argmin(-1), real & (squared.min(-1) <= radius**2).all(-1)
    votes = jnp.zeros((len(junctions),) * 2).at[nearest.min(-1), nearest.max(-1)].add(matched)
    return jnp.triu(votes, 1)
