"""From a seed to a town and its labelled orthophoto."""

import dataclasses
import numbers

import numpy as np
import shapely

from roofjax.data.example import Example
from roofjax.data.towns.labels import clipped_outlines, roof_graph
from roofjax.data.towns.layout import build_scene
from roofjax.data.towns.model import TownBuilding
from roofjax.data.towns.render import render
from roofjax.data.towns.sampling import CENTRES, sample_scene
from roofjax.data.towns.style import draw_style
from roofjax.errors import InputError

_MIN_SIDE, _MAX_SIDE = 16, 4096
_MIN_GSD, _MAX_GSD = 0.05, 2.0
# Coordinates stay exact only this far from the origin (see `frames.to_pixels`).
_MAX_METRES = 4000


@dataclasses.dataclass(frozen=True, eq=False)
class Town:
    """A generated town.

    Attributes:
      buildings: every building that shows in the image, whole and in metres.
      example: the orthophoto with all its labels, in pixels and clipped to the image.
    """

    buildings: tuple[TownBuilding, ...]
    example: Example


def generate_town(seed: int, shape: tuple[int, int] = (512, 512), gsd: float = 0.3, *, outskirts: bool = False) -> Town:
    """Generate a town and photograph it from straight above. The same arguments give the same town.

    Args:
      seed: any whole number from 0 up.
      shape: (height, width) in pixels, each from 16 to 4096.
      gsd: metres per pixel, from 0.05 to 2.
      outskirts: mostly yards, halls and pitches, rather than dwellings.

    Raises:
      InputError: if an argument is out of range, or the town would be more than 4 km across.
    """
    _check(seed, shape, gsd)
    shape, gsd = (int(shape[0]), int(shape[1])), float(gsd)
    style_rng, layout_rng, image_rng = np.random.default_rng(seed).spawn(3)
    style = draw_style(style_rng)
    view = shapely.box(0, 0, shape[1] * gsd, shape[0] * gsd)
    scene = build_scene(layout_rng, style, view, outskirts=outskirts)
    samples = sample_scene(image_rng, scene, shape, gsd)
    buildings = tuple(b for b in scene.buildings if view.intersects(b.outline) and not view.touches(b.outline))
    polygons = clipped_outlines(buildings, shape, gsd)
    example = Example(
        image=render(image_rng, samples, style.sun),
        gsd=gsd,
        name=f"generated-{seed}",
        polygons=polygons,
        boxes=np.array([polygon.bounds for polygon in polygons]).reshape(-1, 4),
        roof=roof_graph(buildings, shape, gsd),
        heights=samples.heights[CENTRES].copy(),
        classes=samples.covers[samples.index[CENTRES]],
    )
    return Town(buildings, example)


def check_seed(seed: int) -> None:
    """Refuses what is no seed."""
    if not isinstance(seed, numbers.Integral) or seed < 0:
        raise InputError(f"A seed must be a whole number from 0 up, not {seed!r}.")


def _check(seed: int, shape: tuple[int, int], gsd: float) -> None:
    check_seed(seed)
    sides = list(shape) if np.iterable(shape) else []
    if len(sides) != 2 or not all(isinstance(n, numbers.Integral) and _MIN_SIDE <= int(n) <= _MAX_SIDE for n in sides):
        raise InputError(
            f"A town's shape must be (height, width), each from {_MIN_SIDE} to {_MAX_SIDE} pixels, not {shape!r}."
        )
    if not isinstance(gsd, numbers.Real) or not _MIN_GSD <= gsd <= _MAX_GSD:
        raise InputError(f"A town's gsd must be from {_MIN_GSD} to {_MAX_GSD:g} metres per pixel, not {gsd!r}.")
    if max(sides) * gsd > _MAX_METRES:
        raise InputError(
            f"A town can be {_MAX_METRES} m across, not {max(sides) * gsd:.0f} m. Reduce its shape or gsd."
        )
