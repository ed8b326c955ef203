"""Random crops and changes of appearance, standing in for other places, sensors and scales."""

import dataclasses
import math

import numpy as np
import shapely
from affine import Affine
from PIL import Image, ImageFilter

from roofjax.data.example import Example
from roofjax.data.warping import warp
from roofjax.io.grids import move

_LUMA = np.array([0.299, 0.587, 0.114])


@dataclasses.dataclass(frozen=True)
class Augmentation:
    """How examples vary in training. The defaults are flips and quarter turns alone.

    Attributes:
      flip: whether to mirror, and turn by quarter turns.
      rotate: the chance of a turn by any angle.
      zoom: the largest factor of enlargement or reduction.
      focus: the chance that a crop is made to hold a building.
      colour: the strength of changes to exposure, contrast, white balance, hue and saturation. 1 is strong.
      degrade: the chance of each of blurring or sharpening, and noise.
      shade: the chance that part of a crop lies in the shadow of a cloud or a hill.
    """

    flip: bool = True
    rotate: float = 0.0
    zoom: float = 1.0
    focus: float = 0.0
    colour: float = 0.0
    degrade: float = 0.0
    shade: float = 0.0

    def __call__(self, example: Example, rng: np.random.Generator, *, size: int, gsd: float | None) -> Example:
        """A `size` x `size` crop at about `gsd` metres per pixel; with None, a view that holds the whole building."""
        transform = self._framing(example, rng, size) if gsd is None else self._transform(example, rng, size, gsd)
        crop = warp(example, transform, (size, size))
        picture = Image.fromarray(crop.image)
        if self.shade and rng.random() < self.shade:
            picture = _shaded(picture, rng)
        if self.colour:
            picture = _recolour(picture, rng, self.colour * rng.uniform(0.2, 1))
        if rng.random() < self.degrade:
            picture = _refocus(picture, rng)
        image = np.asarray(picture)
        if rng.random() < self.degrade:
            noise = rng.standard_normal((size, size, 1), np.float32) * np.float32(rng.uniform(1, 7))
            image = np.clip(image + noise, 0, 255).astype(np.uint8)
        return dataclasses.replace(crop, image=image)

    def _transform(self, example: Example, rng: np.random.Generator, size: int, gsd: float) -> Affine:
        scale = example.gsd / gsd * self.zoom ** rng.triangular(-1, 0, 1)
        extent, half = np.array(example.shape[::-1], float), size / scale / 2
        low, high = np.minimum(half, extent / 2), np.maximum(extent - half, extent / 2)
        # Drawn from the whole image and then pushed inside, so that its margins are seen as often as its middle.
        centre = rng.uniform(low / 2, (high + extent) / 2)
        buildings = example.polygons or (() if example.boxes is None else example.boxes)
        if len(buildings) and rng.random() < self.focus:
            chosen = buildings[rng.integers(len(buildings))]
            bounds = getattr(chosen, "bounds", chosen)
            centre = rng.uniform(bounds[:2], bounds[2:]) + rng.uniform(-half, half, 2) * 0.8
        # Whole pixels, so that a crop at the same scale is not resampled.
        centre = np.rint(np.clip(centre, low, high) - half) + half
        turn = self._turn(rng) @ Affine.scale(scale)
        return Affine.translation(size / 2, size / 2) @ turn @ Affine.translation(*-centre)

    def _turn(self, rng: np.random.Generator) -> Affine:
        angle = 90 * rng.integers(4) * self.flip + (rng.uniform(0, 90) if rng.random() < self.rotate else 0)
        return Affine.rotation(angle) @ Affine.scale(-1 if self.flip and rng.random() < 0.5 else 1, 1)

    def _framing(self, example: Example, rng: np.random.Generator, size: int) -> Affine:
        """Turned, the roof keeps the margin that it had. Zooming changes that margin, and never cuts the roof."""
        extent, turn = np.array(example.shape[::-1], float), self._turn(rng)
        corners = shapely.get_coordinates(example.polygons) if example.polygons else example.roof_graph.corners
        corners = corners if len(corners) else extent[None] / 2
        turned = move(turn, corners)
        low, high, span = turned.min(0), turned.max(0), np.ptp(turned, axis=0).max()
        side = span + extent.max() - np.ptp(corners, axis=0).max()
        side = max(side * self.zoom ** rng.triangular(-0.3, 0, 1), min(side, 1.04 * span))
        centre = move(turn, extent / 2) + rng.normal(0, side * math.log(self.zoom) / 10, 2)
        slack = 0.9 * np.maximum(side - (high - low), 0) / 2
        centre = np.clip(centre, (low + high) / 2 - slack, (low + high) / 2 + slack)
        return Affine.scale(size / side) @ Affine.translation(*(side / 2 - centre)) @ turn


def _recolour(picture: Image.Image, rng: np.random.Generator, strength: float) -> Image.Image:
    def factor(spread: float, count: int | None = None) -> np.ndarray:
        return np.exp(rng.uniform(-spread, spread, count) * strength)

    grey = np.tile(_LUMA, (3, 1))
    saturation = 0.0 if rng.random() < 0.08 * strength else factor(0.7)
    # A turn of the colour cube about its grey diagonal shifts hue.
    hue = rng.normal(0, 0.25) * strength
    cross = np.array([[0, -1, 1], [1, 0, -1], [-1, 1, 0]]) / math.sqrt(3)
    turn = np.eye(3) + math.sin(hue) * cross + (1 - math.cos(hue)) * cross @ cross
    matrix = (grey + saturation * (np.eye(3) - grey)) @ turn
    picture = picture.convert("RGB", tuple(np.hstack([matrix, np.zeros((3, 1))]).ravel()))

    levels = (np.arange(256)[:, None] / 255) ** factor(0.45)
    levels = ((levels - 0.45) * factor(0.45) + 0.45) * factor(0.3) * factor(0.12, 3)
    return picture.point(np.rint(255 * np.clip(levels, 0, 1)).astype(int).T.ravel().tolist())


def _shaded(picture: Image.Image, rng: np.random.Generator) -> Image.Image:
    """Darker, bluer and flatter inside smooth random blobs."""
    blobs = Image.fromarray(rng.integers(256, size=(3, 3), dtype=np.uint8)).resize(
        picture.size, Image.Resampling.BICUBIC
    )
    where = np.clip((np.arange(256) - 128) * rng.uniform(4, 40) + 128, 0, 255)
    light = rng.uniform(0.25, 0.6) * np.array([0.85, 1.0, 1.15])
    levels = np.arange(256)[:, None] * light + rng.uniform(0, 40) * np.array([0.7, 1.0, 1.3])
    dark = picture.point(levels.astype(int).T.ravel().tolist())
    return Image.composite(dark, picture, blobs.point(where.astype(int).tolist()))


def _refocus(picture: Image.Image, rng: np.random.Generator) -> Image.Image:
    if rng.random() < 0.35:
        return picture.filter(ImageFilter.UnsharpMask(1, int(rng.integers(40, 160)), 0))
    coarse = max(1, round(picture.width / rng.uniform(1.2, 2.4)))
    return picture.resize((coarse, coarse), Image.Resampling.BILINEAR).resize(picture.size, Image.Resampling.BICUBIC)
