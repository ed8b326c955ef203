"""A generated town as a frame camera sees it."""

import numpy as np
from scipy import ndimage

from roofjax.data.example import Example
from roofjax.geometry.cameras import Camera
from roofjax.geometry.pixels import cells

_WALL = np.array([150, 142, 130], np.float32)


def render_frame(town: Example, camera: Camera, origin: tuple[float, float, float] = (0, 0, 0)) -> np.ndarray:
    """[H, W, 3] uint8: the picture that a camera above a town takes. Walls are plain, and beyond the town it is black.

    Args:
      town: the `example` of a generated town.
      camera: in a world with y north.
      origin: the world position of the town's top-left corner, on the ground.
    """
    assert town.heights is not None
    heights, (width, height) = town.heights, camera.size.astype(int)
    pixels = np.indices((height, width))[::-1].reshape(2, -1).T + 0.5
    top = float(heights.max()) + 0.01
    ground, sky = (
        camera.recentred(np.array(origin)).back_project(pixels, z)[:, :2] * (1, -1) / town.gsd for z in (0, top)
    )
    lean = (sky - ground) / top
    # Each ray comes down in steps of half a pixel in plan, until it is under the surface.
    levels, step = np.linspace(top, 0, int(2 * np.abs(sky - ground).max()) + 2, retstep=True)
    hit, falling = np.zeros(len(pixels)), np.arange(len(pixels))
    for level in levels:
        under = heights[cells(ground[falling] + level * lean[falling], heights.shape)] >= level
        hit[falling[under]], falling = level, falling[~under]
    surface = heights[cells(ground + hit[:, None] * lean, heights.shape)]
    wall = surface > hit - step + 0.5
    points = ground + np.where(wall, hit, surface)[:, None] * lean
    bands = [
        ndimage.map_coordinates(band, points.T[::-1] - 0.5, np.float32, 1) for band in town.image.transpose(2, 0, 1)
    ]
    colours = np.stack(bands, axis=-1)
    colours[wall] = 0.3 * colours[wall] + 0.5 * _WALL
    return np.rint(colours).astype(np.uint8).reshape(height, width, 3)
