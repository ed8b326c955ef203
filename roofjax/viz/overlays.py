"""Outlines and roof lines drawn over images."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import shapely
from PIL import Image, ImageDraw

from roofjax.data.example import Example
from roofjax.geometry.polygons import lines_of

_PREDICTED, _TRUE = (255, 225, 0), (0, 230, 255)
_PANEL, _CAPTION = 384, 16
_TALL = 20.0


def overlay(
    image: np.ndarray, polygons: Iterable[shapely.Geometry], *, true: Iterable[shapely.Geometry] = (), zoom: float = 1.0
) -> np.ndarray:
    """Draws polygons or lines in yellow over an image, and `true` ones in cyan.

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
        for line in lines_of(group):
            pen.line((shapely.get_coordinates(line) * 2 * zoom).ravel().tolist(), 255, 3)
        picture.paste(colour, mask=ink.reduce(2))
    return np.asarray(picture)


def height_picture(heights: np.ndarray) -> np.ndarray:
    """[H, W] metres as [H, W, 3] uint8: from dark at 0 to light at 20 m, and grey where unknown."""
    from matplotlib import colormaps

    return colormaps["magma"].with_extremes(bad="grey")(heights / _TALL, bytes=True)[..., :3]


def contact_sheet(examples: Sequence[Example]) -> np.ndarray:
    """Examples side by side with their labels and names, for checking that the labels sit on the buildings."""
    columns = max(1, math.ceil(math.sqrt(len(examples))))
    step = _PANEL + 4, _PANEL + _CAPTION + 4
    sheet = Image.new("RGB", (columns * step[0], max(1, math.ceil(len(examples) / columns)) * step[1]), "white")
    for index, example in enumerate(examples):
        x, y = index % columns * step[0], index // columns * step[1]
        outlines = example.polygons or (() if example.boxes is None else shapely.box(*example.boxes.T))
        labels = (*outlines, *shapely.linestrings(example.roof_graph.segments))
        image = example.image
        if example.heights is not None:
            # Heights show in the lower half, so that walls can be followed across the cut.
            image = np.vstack([image[: len(image) // 2], height_picture(example.heights)[len(image) // 2 :]])
        panel = overlay(image, (), true=labels, zoom=_PANEL / max(example.shape))
        sheet.paste(Image.fromarray(panel), (x, y + _CAPTION))
        ImageDraw.Draw(sheet).text((x, y + 2), " ".join(example.name.split())[-60:], "black")
    return np.asarray(sheet)
