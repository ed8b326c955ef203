"""Inputs that both sides make alike, from seeds."""

import itertools
import pickle
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from scipy import ndimage
from shapely import affinity

GSD, CRS = 0.3, "EPSG:32633"
# Buildings in each square of 512 pixels.
_DENSITY = 64


def load(path: Path) -> Any:
    """What `making` left in the benchmark's own temporary folder."""
    return pickle.loads(path.read_bytes())


def houses(rng: np.random.Generator, side: int) -> np.ndarray:
    """Turned rectangles and Ls, one in each cell of 64 pixels."""
    found = []
    for x, y in itertools.product(range(32, side, 64), repeat=2):
        a, b = rng.uniform(10, 20, 2)
        plan = shapely.box(x - a, y - b, x + a, y + b)
        plan = plan - shapely.box(x, y, x + 30, y + 30) if rng.random() < 0.4 else plan
        found.append(affinity.rotate(plan, rng.uniform(0, 360), (x, y)))
    return np.array(found)


def probabilities(side: int) -> np.ndarray:
    """[side, side]: `houses` with soft, ragged edges, as a network gives them."""
    from rasterio import features

    rng = np.random.default_rng(0)
    drawn = features.rasterize(houses(rng, side), (side, side))
    return ndimage.gaussian_filter(drawn + 0.4 * rng.standard_normal(drawn.shape, np.float32), 1.5).clip(0, 1)


def scored_images(buildings: int) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Predicted and true polygons, and scores, for images of 512 pixels that hold at least so many buildings."""
    rng, images = np.random.default_rng(0), []
    layouts = [houses(rng, 512) for _ in range(16)]
    for true in itertools.islice(itertools.cycle(layouts), -(-buildings // _DENSITY)):
        rings, owner = shapely.get_coordinates(true, return_index=True)
        predicted = shapely.set_coordinates(true.copy(), rings + rng.normal(0, 2, (len(true), 2))[owner])
        images.append((predicted, true, rng.random(len(true))))
    return images


def attention() -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """Values, locations and weights of HEAT's encoder on two images of 256 pixels."""
    rng, shape = np.random.default_rng(0), (2, 32**2 + 16**2 + 8**2, 8, 3, 4)
    values = [rng.standard_normal((2, side, side, 8, 32), np.float32) for side in (32, 16, 8)]
    return values, rng.random((*shape, 2), np.float32), rng.random(shape, np.float32)


def regions() -> tuple[np.ndarray, np.ndarray]:
    """A map of 256 channels, and 512 upright boxes on it."""
    rng = np.random.default_rng(0)
    low = rng.uniform(0, 96, (1, 512, 2))
    boxes = np.concatenate([low, low + rng.uniform(4, 32, low.shape)], -1).astype(np.float32)
    return rng.standard_normal((1, 128, 128, 256), np.float32), boxes


def rotated_boxes() -> np.ndarray:
    """[2, 1000, 5]: two sets of boxes in an image of 512 pixels."""
    return np.random.default_rng(0).uniform((0, 0, 10, 10, -1.5), (512, 512, 60, 60, 1.5), (2, 1000, 5)).astype("f4")
