"""Roof materials and fittings. They are paint on the faces' planes, so they change no label."""

import math

import numpy as np
import shapely
from shapely import Polygon

from roofjax.data.towns.frames import Frame
from roofjax.data.towns.model import Colour, Finish, LandCover, RoofFace, Surface, TownBuilding
from roofjax.data.towns.style import ROOF_COLOURS, Style, mix, pick, scaled, vary

_RUST: Colour = (128, 86, 64)
_GRIME: Colour = (88, 86, 76)
_FITTINGS: tuple[Colour, ...] = ((222, 222, 220), (180, 180, 178), (140, 138, 134), (60, 62, 68), (170, 190, 204))


def cover_roof(rng: np.random.Generator, style: Style, building: TownBuilding, material: str) -> list[Surface]:
    """The surfaces of a building's roof, in drawing order."""
    colour = vary(rng, pick(rng, ROOF_COLOURS[material]))
    rusty = material == "metal" and building.outline.area < 250 and rng.random() < 0.55
    stain = mix(colour, _RUST, rng.uniform(0.4, 0.9)) if rusty else mix(colour, _GRIME, rng.uniform(0.1, 0.4))
    stained, grain = rng.uniform(0.1, 0.55), rng.uniform(0.015, 0.05)
    period = rng.uniform(0.7, 1.6) if material == "metal" else rng.uniform(0.3, 0.5)
    stripes = 0.0 if material == "concrete" else rng.uniform(0.02, 0.07)
    # A parapet on a flat roof; ridge caps and gutters on a pitched one.
    flat = len(building.faces) == 1
    trim = Finish(scaled(colour, pick(rng, (0.8, 1.12, 1.25))))
    trim_width = rng.uniform(0.25, 0.5) if flat and material == "concrete" else rng.uniform(0.06, 0.16)

    surfaces = []
    for face in building.faces:
        polygon, plane, frame = face.polygon, face.plane, _eaves_frame(face)
        across = (-frame.sin, frame.cos) if material == "slate" else (frame.cos, frame.sin)
        wave = (across[0] / period, across[1] / period)
        inner = shapely.buffer(polygon, -trim_width, join_style="mitre")
        paint = [
            (polygon, trim),
            (inner, Finish(vary(rng, colour, 0.025, 0.004), stain, stained, grain, stripes, wave)),
        ]
        if inner.area > 8:
            paint += _fittings(rng, style, frame, inner, colour, flat=flat, patched=rusty)
        surfaces += [Surface(shape, LandCover.BUILDING, finish, plane) for shape, finish in paint]
    return surfaces


def _eaves_frame(face: RoofFace) -> Frame:
    """Axes along the face's longest level edge."""
    steps = np.diff(face.ring, axis=0, append=face.ring[:1])
    dx, dy, _ = steps[np.argmax(np.hypot(steps[:, 0], steps[:, 1]) * (steps[:, 2] == 0))]
    return Frame.at(face.ring[0, 0], face.ring[0, 1], math.atan2(dy, dx))


def _fittings(
    rng: np.random.Generator, style: Style, frame: Frame, area: Polygon, colour: Colour, *, flat: bool, patched: bool
) -> list[tuple[Polygon, Finish]]:
    """Replaced sheets, solar panels, chimneys, skylights and roof units that lie within `area`."""
    local = (shapely.get_coordinates(area) - (frame.x, frame.y)) @ [[frame.cos, -frame.sin], [frame.sin, frame.cos]]
    (u0, v0), (u1, v1) = local.min(axis=0).tolist(), local.max(axis=0).tolist()
    paint = []
    if patched or (flat and rng.random() < 0.5):
        for _ in range(rng.integers(1, 4)):
            u, v = rng.uniform(u0, u1), rng.uniform(v0, v1)
            sheet = frame.box(u, v - 2, u + rng.uniform(0.8, 3), v + 2).intersection(area)
            other = mix(colour, pick(rng, (_RUST, (205, 208, 210), _GRIME)), rng.uniform(0.15, 0.6 if patched else 0.3))
            paint.append((sheet, Finish(other, grain=0.04)))
    if not patched and rng.random() < 0.11:
        wave = (frame.cos / 1.1, frame.sin / 1.1)
        panel = Finish(vary(rng, (56, 66, 92), 0.18), stripes=0.16, wave=wave)
        start, stop = u0 + (u1 - u0) * rng.uniform(0.08, 0.3), u1 - (u1 - u0) * rng.uniform(0.08, 0.4)
        rows = [frame.box(start, v, stop, v + 1.6) for v in np.arange(v0 + 0.5, v1 - 1.9, 2.5 if flat else 1.8)]
        paint += [(row, panel) for row in rows if area.contains(row)]

    shade = Finish(scaled(colour, 0.5))
    for _ in range(min(rng.poisson(area.area / (40 if flat else 60)), 14 if flat else 4)):
        u, v = rng.uniform(u0, u1), rng.uniform(v0, v1)
        width, depth = rng.uniform(0.6, 2.6 if flat else 1.2, 2)
        unit = frame.box(u, v, u + width, v + depth)
        reach = np.array(style.sun[:2]) / style.sun[2] * rng.uniform(0.1, 1.0)
        shadow = shapely.polygons(shapely.get_coordinates(unit) - reach)
        if area.contains(unit) and area.contains(shadow):
            paint += [(shadow, shade), (unit, Finish(pick(rng, _FITTINGS)))]
    return paint
