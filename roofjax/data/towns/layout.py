"""Assembles the 3D model of a town from streets and districts."""

import itertools
import math

import numpy as np
import shapely
from shapely import Polygon

from roofjax.data.towns.districts import DISTRICTS
from roofjax.data.towns.frames import Frame
from roofjax.data.towns.model import Finish, LandCover, Scene, Surface, rings_of
from roofjax.data.towns.outskirts import OUTSKIRTS
from roofjax.data.towns.site import ROAD_PAINT, Site, add_car
from roofjax.data.towns.streets import Street, lay_streets
from roofjax.data.towns.style import Style, mix, scaled, weighted

_DWELLINGS = ("houses", "terraces", "dense", "flats")


def build_scene(rng: np.random.Generator, style: Style, view: Polygon, *, outskirts: bool = False) -> Scene:
    """A town that fills `view`, a rectangle in metres with a corner at the origin."""
    scene = Scene(ground=[Surface(rings_of(view), LandCover.BARE_SOIL, style.soil)])
    streets, blocks = lay_streets(rng, view)
    dwellings = {name: style.districts[name] for name in _DWELLINGS}
    for block in blocks:
        # A block that fills much of a small view is lived in, so that the view holds buildings.
        prominent = block.polygon.intersection(view).area > 0.2 * view.area
        kinds = dwellings if prominent else style.districts
        fill = weighted(rng, OUTSKIRTS) if outskirts else DISTRICTS[weighted(rng, kinds)]
        fill(Site(rng, style, scene, block, view))
    _surface_streets(rng, style, scene, streets, view)
    return scene


def _surface_streets(
    rng: np.random.Generator, style: Style, scene: Scene, streets: list[Street], view: Polygon
) -> None:
    """Pavements, carriageways, centre lines and traffic."""
    unpaved, marked = rng.random() < style.climate.unpaved, rng.random() < 0.6
    dust = scaled(mix(style.soil.colour, style.paving.colour, 0.35), 1.08)
    verge = (LandCover.BARE_SOIL, style.soil) if unpaved else (LandCover.IMPERVIOUS, style.paving)
    road = (LandCover.IMPERVIOUS, style.asphalt)
    if unpaved:
        road = (LandCover.BARE_SOIL, Finish(dust, scaled(dust, 0.9), 0.4, 0.03))
    for margin, (cover, finish) in ((0.1, verge), (-rng.uniform(0.9, 1.6), road)):
        for street in streets:
            strip = street.line.buffer(street.width / 2 + margin, cap_style="flat")
            scene.ground.append(Surface(rings_of(strip), cover, finish))

    traffic = rng.uniform(0.03, 0.15 if unpaved else 0.45)
    for street in streets:
        stations = shapely.line_interpolate_point(street.line, np.arange(8, street.line.length - 8, 6.0))
        spans = itertools.pairwise(shapely.get_coordinates(stations).tolist())
        for (x0, y0), (x1, y1) in itertools.compress(spans, shapely.dwithin(stations, view, 8)):
            frame = Frame.at(x0, y0, math.atan2(y1 - y0, x1 - x0))
            if marked and not unpaved and street.width > 8:
                scene.ground.append(Surface([frame.box(0, -0.08, 3, 0.08)], LandCover.IMPERVIOUS, ROAD_PAINT))
            for side in (1, -1):
                if rng.random() < traffic * (1 if street.width > 8 else 0.5):
                    lane = side * max(street.width / 2 - 2.2, 1.0)
                    add_car(rng, scene, frame.moved(rng.uniform(2, 3), lane, (side - 1) * math.pi / 2))
