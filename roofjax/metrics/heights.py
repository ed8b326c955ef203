"""Scores of heights (Li, section 4.3.2; Zhao, section 6.3.3). Sums add up over images; scores come from the total."""

import math
from typing import Any

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


def height_sums(predicted: Any, true: Any, mask: Any = None, *, min_height: float = 1.0) -> Array | np.ndarray:
    """The sums behind `height_scores`. JAX arrays work under `jit`; NumPy arrays are summed in float64.

    Args:
      predicted: [...] metres, by pixel or by building.
      true: [...] metres. Where either is NaN, nothing is counted.
      mask: [...], true where values count.
      min_height: the ratio scores are undefined at 0, so they count only true heights of at least this. `log10` and
        the deltas take lower predictions as this.

    Returns:
      [14].
    """
    chex.assert_equal_shape([predicted, true])
    xp: Any = jnp if isinstance(predicted, jax.Array) or isinstance(true, jax.Array) else np
    counted = xp.isfinite(predicted) & xp.isfinite(true) & (True if mask is None else xp.asarray(mask, bool))
    p, t = (xp.where(counted, values, 0).astype(float) for values in (predicted, true))
    tall, floored = counted & (t >= min_height), xp.maximum(t, min_height)
    ratio = xp.maximum(p, min_height) / floored
    worse = xp.maximum(ratio, 1 / ratio)
    errors = [counted, xp.abs(p - t), (p - t) ** 2, p, t, p * p, t * t, p * t]
    ratios = [tall, xp.abs(p - t) / floored, xp.log10(worse), *(worse < 1.25**i for i in (1, 2, 3))]
    return xp.stack([x.sum() for x in errors] + [(x * tall).sum() for x in ratios]).astype(float)


def height_scores(sums: Any) -> dict[str, float | None]:
    """`rmse` and `mae` in metres, `rel`, `log10`, `delta1` to `delta3`, and `zncc`. Undefined ones are None."""
    count, absolute, squared, p, t, pp, tt, pt, tall, *ratios = np.asarray(sums, float).tolist()
    scores: dict[str, float | None] = dict.fromkeys(
        ("rmse", "mae", "rel", "log10", "delta1", "delta2", "delta3", "zncc")
    )
    if count:
        scores |= {"rmse": math.sqrt(squared / count), "mae": absolute / count}
        spreads = pp - p * p / count, tt - t * t / count
        if spreads[0] > 1e-6 * pp and spreads[1] > 1e-6 * tt:
            scores["zncc"] = (pt - p * t / count) / math.sqrt(math.prod(spreads))
    if tall:
        scores |= {name: total / tall for name, total in zip(list(scores)[2:7], ratios, strict=True)}
    return scores


def frechet_distance(first: np.ndarray, second: np.ndarray) -> float:
    """|μ1 - μ2|² + Tr(Σ1 + Σ2 - 2 (Σ1 Σ2)^½) between Gaussians fitted to two sets of features.

    It is the FID only if the features are those of the usual Inception network, which this library does not ship.

    Args:
      first: [N, C], with N at least 2.
      second: [M, C].
    """
    first, second = np.asarray(first, float), np.asarray(second, float)
    if first.ndim != 2 or first.shape[1:] != second.shape[1:] or min(len(first), len(second)) < 2:
        raise ValueError(f"Each set must be two or more features of one length, not {first.shape} and {second.shape}.")
    # With Σ = RᵀR, the trace of the root is the sum of the singular values of R1 R2ᵀ, also where Σ is singular.
    a, b = (np.linalg.qr((x - x.mean(0)) / math.sqrt(len(x) - 1)).R for x in (first, second))
    spread = (a**2).sum() + (b**2).sum() - 2 * np.linalg.norm(a @ b.T, "nuc")
    return float(((first.mean(0) - second.mean(0)) ** 2).sum() + max(spread, 0))


class HeightTally:
    """Height errors over many images: on all pixels, on roof pixels, and by building."""

    def __init__(self, min_height: float = 1.0) -> None:
        self._min_height, self._sums = min_height, np.zeros((3, 14))
        self._labelled = False

    def add(self, predicted: np.ndarray, true: np.ndarray, buildings: np.ndarray | None = None) -> None:
        """Counts one image. `buildings` is 0 off roofs, and a different number on each."""
        self._sums[0] += height_sums(predicted, true, min_height=self._min_height)
        if buildings is None:
            return
        self._labelled = True
        on = (buildings > 0) & np.isfinite(predicted + true)
        self._sums[1] += height_sums(predicted[on], true[on])
        order = np.argsort(buildings[on], kind="stable")
        cuts = np.flatnonzero(np.diff(buildings[on][order])) + 1
        if on.any():
            medians = (np.array([np.median(part) for part in np.split(x[on][order], cuts)]) for x in (predicted, true))
            self._sums[2] += height_sums(*medians)

    def scores(self) -> dict[str, float | None]:
        """`height_scores` of all pixels; with buildings, also the `roof_` and `building_` `rmse` and `mae`."""
        scores, *parts = map(height_scores, self._sums)
        for name, part in zip(("roof", "building"), parts, strict=True) if self._labelled else ():
            scores |= {f"{name}_{key}": part[key] for key in ("rmse", "mae")}
        return scores
