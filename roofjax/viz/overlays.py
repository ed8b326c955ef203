"""Outlines drawn over images."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import shapely
from PIL import Image, ImageDraw

from roofjax.data.example import Example
from roofjax.geometry.polygons import as_array

_PREDICTED, _TRUE = (255, 225, 0), (0, 230, 255)
_PANEL, _CAPTION = 384, 16


def overlay(
    image: np.ndarray, polygons: Iterable[shapely.Polygon], *, true: Iterable[shapely.Polygon] = (), zoom: float = 1.0
) -> np.ndarray:
    """Draws polygons in yellow over an image, and `true` ones in cyan.

    Args:
      image: [H, W, 3] uint8.
      polygons: in the image's pixels.
      true: likewise.
      zoom: how much to enlarge the picture.

    Returns:
      [zoom H, zoom W, 3] uint8.
    """
    size = max(1, round(image.shape[1] * zoom)), max(1, round(image.shape[0] * zoom))
    picture = Image.fromarray(image).resize(size, Image.Resampling.BICUBIC)
    for group, colour in ((true, _TRUE), (polygons, _PREDICTED)):
        # Pillow's lines are jagged, so they are drawn at twice the size and reduced.
        ink = Image.new("L", (2 * size[0], 2 * size[1]))
        pen = ImageDraw.Draw(ink)
        for ring in shapely.get_rings(as_array(group)):
            pen.line((shapely.get_coordinates(ring) * 2 * zoom).ravel().tolist(), 255, 3)
        picture.paste(colour, mask=ink.reduce(2))
    return np.asarray(picture)


def contact_sheet(examples: Sequence[Example]) -> np.ndarray:
    """Examples side by side with their outlines and names, for checking that labels sit on the buildings."""
    columns = max(1, math.ceil(math.sqrt(len(examples))))
    step = _PANEL + 4, _PANEL + _CAPTION + 4
    sheet = Image.new("RGB", (columns * step[0], max(1, math.ceil(len(examples) / columns)) * step[1]), "white")
    for index, example in enumerate(examples):
        x, y = index % columns * step[0], index // columns * step[1]
        panel = overlay(example.image, (), true=example.polygons or (), zoom=_PANEL / max(example.shape))
        sheet.paste(Image.fromarray(panel), (x, y + _CAPTION))
        ImageDraw.Draw(sheet).text((x, y + 2), " ".join(example.name.split())[-60:], "black")
    return np.asarray(sheet)
