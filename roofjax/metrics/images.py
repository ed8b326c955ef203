"""How like two images are (He, section 3.2.3). Values run from 0 to `peak`."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_WINDOW, _SIGMA = 11, 1.5


def _mean(values: Array, mask: Array | None) -> Array:
    """[...] from [..., H, W, C]."""
    if mask is None:
        return values.mean((-3, -2, -1))
    return jnp.where(mask, values.mean(-1), 0).sum((-2, -1)) / jnp.maximum(mask.sum((-2, -1)), 1)


def _mse(predicted: Array, true: Array, mask: Array | None) -> Array:
    chex.assert_equal_shape([predicted, true])
    return _mean((jnp.asarray(predicted, jnp.float32) - true) ** 2, mask)


def psnr(predicted: Array, true: Array, mask: Array | None = None, *, peak: float = 255.0) -> Array:
    """[...]: 10 log10(peak² / MSE) of [..., H, W, C] images, where `mask` [..., H, W] is true. It is at most 100."""
    return -10 * jnp.log10(jnp.maximum(_mse(predicted, true, mask) / peak**2, 1e-10))


def _blur(x: Array) -> Array:
    taps = np.exp(-0.5 * ((np.arange(_WINDOW) - _WINDOW // 2) / _SIGMA) ** 2)
    for axis in (x.ndim - 3, x.ndim - 2):
        length = x.shape[axis] - _WINDOW + 1
        parts = (
            float(tap) * jax.lax.slice_in_dim(x, i, i + length, axis=axis) for i, tap in enumerate(taps / sum(taps))
        )
        x = jax.lax.optimization_barrier(sum(parts, jnp.zeros(())))
    return x


def ssim(predicted: Array, true: Array, mask: Array | None = None, *, peak: float = 255.0) -> Array:
    """[...]: structural similarity (Wang et al. 2004), over the 11 x 11 Gaussian windows that fit, band by band.

    Args:
      predicted: [..., H, W, C].
      true: [..., H, W, C].
      mask: [..., H, W], true at the centres of windows that count.
      peak: the largest possible value.
    """
    chex.assert_equal_shape([predicted, true])
    # Centred, so that the variances lose little to rounding.
    x, y = (jnp.asarray(image, jnp.float32) / peak - 0.5 for image in (predicted, true))
    mean_x, mean_y = _blur(x), _blur(y)
    covariance, variances = _blur(x * y) - mean_x * mean_y, _blur(x * x + y * y) - mean_x**2 - mean_y**2
    mean_x, mean_y, reach = mean_x + 0.5, mean_y + 0.5, _WINDOW // 2
    brightness = (2 * mean_x * mean_y + 0.01**2) / (mean_x**2 + mean_y**2 + 0.01**2)
    structure = (2 * covariance + 0.03**2) / (variances + 0.03**2)
    return _mean(brightness * structure, None if mask is None else mask[..., reach:-reach, reach:-reach])


@jax.jit
def image_scores(predicted: Array, true: Array, mask: Array | None = None) -> dict[str, Array]:
    """`mse`, `rmse`, `psnr` and `ssim` of each of [..., H, W, C] images from 0 to 255. Average them over images."""
    mse = _mse(predicted, true, mask)
    return {"mse": mse, "rmse": jnp.sqrt(mse), "psnr": psnr(predicted, true, mask), "ssim": ssim(predicted, true, mask)}
