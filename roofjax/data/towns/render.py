"""Turns a sampled scene into an orthophoto: sun, shadows, texture and camera."""

import math

import numpy as np
from scipy import ndimage

from roofjax.data.towns.model import LandCover
from roofjax.data.towns.sampling import CENTRES, Samples, smooth_noise

_SKY_TINT = np.array([0.88, 1.0, 1.17])


def render(rng: np.random.Generator, samples: Samples, sun: tuple[float, float, float]) -> np.ndarray:
    """[H, W, 3] uint8. `sun` is the unit vector towards the sun."""
    direct = _sunlight(samples, sun) * _unshadowed(samples.heights, samples.step, sun)
    sky = (rng.uniform(0.32, 0.58) * _SKY_TINT ** rng.uniform(0.3, 1.3)).tolist()
    colours = np.array([finish.colour for finish in samples.finishes], np.float32)
    stains = np.array([finish.stain or finish.colour for finish in samples.finishes], np.float32) / colours - 1
    index = np.ascontiguousarray(samples.index[CENTRES])
    blotches, texture = _textures(rng, samples, index)
    texture *= _openness(samples)

    channels = []
    for band in range(3):
        lit = (colours[:, band] * (1 - sky[band])).take(samples.index)
        lit *= direct + sky[band] / (1 - sky[band])
        channels.append(_to_pixels(lit) * texture * (1 + blotches * stains[:, band].take(index)))
    return _photograph(rng, np.stack(channels))


def _sunlight(samples: Samples, sun: tuple[float, float, float]) -> np.ndarray:
    """Direct light on each sample, where level ground gets 1."""

    def lambert(dx: np.ndarray, dy: np.ndarray) -> np.ndarray:
        return np.maximum(sun[2] - dx * sun[0] - dy * sun[1], 0) / (sun[2] * np.sqrt(1 + dx**2 + dy**2))

    light = lambert(samples.planes[:, 0], samples.planes[:, 1]).astype(np.float32).take(samples.index)
    leaves = np.flatnonzero((samples.covers == LandCover.TREE).take(samples.index))
    heights = samples.heights.ravel()
    dx, dy = (
        (heights.take(leaves + stride, mode="clip") - heights.take(leaves - stride, mode="clip")) / (2 * samples.step)
        for stride in (1, light.shape[1])
    )
    # Leaves pass light on, so a crown's far side is never as dark as a wall's.
    light.put(leaves, 0.3 + 0.9 * lambert(dx, dy))
    return light


def _unshadowed(heights: np.ndarray, step: float, sun: tuple[float, float, float]) -> np.ndarray:
    """1 in the sun and 0 in shadow, from one sweep that carries the shadow's top away from the sun."""
    x, y, z = sun
    if abs(x) > abs(y):
        return np.ascontiguousarray(_unshadowed(np.ascontiguousarray(heights.T), step, (y, x, z)).T)
    if y > 0:
        return _unshadowed(heights[::-1], step, (x, -y, z))[::-1]
    drop = step * z / -y
    shifts = np.diff(np.rint(np.arange(len(heights)) * x / y)).astype(int).tolist()
    top = np.pad(heights, ((0, 0), (1, 1)))
    width = heights.shape[1]
    for row, shift in enumerate(shifts, 1):
        np.maximum(heights[row], top[row - 1, 1 - shift : 1 - shift + width] - drop, out=top[row, 1:-1])
    # Rays stray sideways by up to a sample; the allowance keeps a slope from shading itself.
    lit = heights - top[:, 1:-1]
    lit /= 1.5 * step
    lit += 1.5
    return lit.clip(0, 1, out=lit)


def _textures(rng: np.random.Generator, samples: Samples, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each pixel, how stained it is from 0 to 1, and a factor on its brightness."""
    gsd = 2 * samples.step
    table = np.array([(f.stained, f.grain, f.stripes, *f.wave) for f in samples.finishes], np.float32)
    stained, grain, stripes, wave_x, wave_y = table.T
    broad, middle, small, fine = (smooth_noise(rng, index.shape, size / gsd) for size in (11, 3.1, 1.1, 0.3))
    blotches = np.clip(0.3 * broad + 0.28 * middle + 0.2 * small + (2 * stained - 0.5).take(index), 0, 1)

    # Stripes finer than two pixels would alias, where a lens blurs them away.
    stripes = stripes * np.clip((0.5 - np.hypot(wave_x, wave_y) * gsd) * 6, 0, 1)
    y, x = ((np.arange(size, dtype=np.float32) + 0.5) * (gsd * math.tau) for size in index.shape)
    ribs = stripes.take(index) * np.sin(wave_x.take(index) * x + wave_y.take(index) * y[:, None])
    return blotches, 1 + ribs + grain.take(index) * (0.9 * fine + 0.55 * small[::-1] + 0.4 * middle[::-1])


def _openness(samples: Samples) -> np.ndarray:
    """Less than 1 at the foot of walls and between crowns, where less of the sky is seen."""
    heights = samples.heights[CENTRES]
    around = ndimage.uniform_filter(heights, 2 * round(0.6 / samples.step) + 1)
    return 1 - np.clip((around - heights) * 0.07, 0, 0.16)


def _to_pixels(values: np.ndarray) -> np.ndarray:
    """Each pixel's mean over its nine samples, by the trapezium rule."""
    rows = 2 * values[1::2]
    rows += values[:-1:2]
    rows += values[2::2]
    return (rows[:, :-1:2] + 2 * rows[:, 1::2] + rows[:, 2::2]) / 16


def _photograph(rng: np.random.Generator, image: np.ndarray) -> np.ndarray:
    """Blur, colour balance, haze and noise, from [3, H, W] floats to [H, W, 3] bytes."""
    spread = rng.uniform(0.0, 0.2)
    for _ in range(2):
        # Three taps down the columns and then the rows: several times faster than a general filter.
        image[:, 1:-1] += spread * (image[:, :-2] + image[:, 2:] - 2 * image[:, 1:-1])
        image = image.swapaxes(1, 2)
    grey = image.mean(axis=0)
    image = grey + (image - grey) * rng.uniform(0.7, 1.08)
    haze = rng.uniform(0, 0.13)
    image *= (rng.uniform(0.98, 1.2) * (1 - haze) * rng.normal(1, 0.015, (3, 1, 1))).astype(np.float32)
    image += haze * np.array([170, 182, 194], np.float32)[:, None, None]
    image += rng.standard_normal(grey.shape, np.float32) * rng.uniform(0.5, 2.5)
    return np.ascontiguousarray(np.rint(image).clip(0, 255).astype(np.uint8).transpose(1, 2, 0))
