"""HEAT's corner detector (Foss, section 3.4.1), its target, and the corners in its heat map."""

from collections.abc import Sequence

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jax import Array

from roofjax.nn.attention import cell_centres, position_code
from roofjax.nn.layers import MLP, ConvNorm, dense
from roofjax.nn.transformer import Layer, Sizes, cell_references
from roofjax.ops import average_pool, depth_to_space, top_peaks, upsample

# Pixels along the side of the block that is one node.
CELL = 4


class CornerNodes(nn.Module):
    """One node for each block of pixels, made from their coordinates and fused with the image: [N, H/4, W/4, C]."""

    sizes: Sizes

    @nn.compact
    def __call__(self, levels: Sequence[Array], shape: tuple[int, int], train: bool) -> Array:
        width, dtype = self.sizes.width, levels[0].dtype
        code = average_pool(position_code(cell_centres(*shape), width // 4), CELL).astype(dtype)
        nodes = MLP(width, width, name="coordinates")(code.reshape(1, -1, width))
        nodes = Layer(self.sizes, name="layer")(nodes, cell_references(*code.shape[:2]), levels, train)
        return nodes.reshape(-1, *code.shape)


class CornerDecoder(nn.Module):
    """Convolutions at strides 4, 2 and 1, for as many as there are `widths`, then a logit for each pixel."""

    widths: tuple[int, ...]

    @nn.compact
    def __call__(self, nodes: Array, detail: Array, train: bool) -> Array:
        x = jnp.concatenate([nodes, detail], axis=-1)
        for index, width in enumerate(self.widths):
            x = ConvNorm(width, name=f"conv{index}")(upsample(x, 2) if index else x, train)
        left = CELL >> (len(self.widths) - 1)
        return depth_to_space(dense(left**2, name="out", std=0.01, bias=-4.5)(x), left)[..., 0].astype(jnp.float32)


def corner_heat(corners: np.ndarray, shape: tuple[int, int], sigma: float) -> np.ndarray:
    """[H, W] float32: at each pixel, a Gaussian of the distance to the nearest of [K, 2] corners."""
    heat, reach = np.zeros(shape, np.float32), int(4 * sigma) + 1
    for x, y in corners.tolist():
        rows, columns = (
            np.arange(max(int(c) - reach, 0), min(int(c) + reach + 1, n)) for c, n in ((y, shape[0]), (x, shape[1]))
        )
        window = np.ix_(rows, columns)
        squared = (rows[:, None] + 0.5 - y) ** 2 + (columns + 0.5 - x) ** 2
        heat[window] = np.maximum(heat[window], np.exp(-squared / (2 * sigma**2)))
    return heat


def find_corners(heat: Array, *, count: int, window: int, threshold: float) -> tuple[Array, Array, Array]:
    """The peaks of one [H, W] heat map, placed within their pixel by the Gaussian through their neighbours.

    Returns:
      Corners, [count, 2]; scores, [count], which are 0 in spare slots; and how many peaks found no slot.
    """
    cells, scores, overflow = top_peaks(heat, count, size=window, threshold=threshold)
    logs = jnp.log(jnp.pad(heat, 1, mode="edge") + 1e-12)

    def around(step: int) -> Array:
        x, y = cells.T + 1
        return jnp.stack([logs[y, x + step], logs[y + step, x]], axis=-1)

    before, here, after = around(-1), around(0), around(1)
    shift = jnp.clip((after - before) / jnp.maximum(2 * (2 * here - before - after), 1e-6), -0.5, 0.5)
    return cells + 0.5 + shift, scores, overflow
