"""Roof materials and fittings. They are paint on the faces' planes, so they change no label."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
import shapely

from roofjax.data.towns.frames import Box, Frame
from roofjax.data.towns.model import Colour, Finish, LandCover, Ring, RoofFace, Surface
from roofjax.data.towns.style import ROOF_COLOURS, Style, mix, pick, scaled, vary

_RUST: Colour = (128, 86, 64)
_GRIME: Colour = (88, 86, 76)
_FITTINGS: tuple[Colour, ...] = ((222, 222, 220), (180, 180, 178), (140, 138, 134), (60, 62, 68), (170, 190, 204))


def cover_roof(rng: np.random.Generator, style: Style, faces: Sequence[RoofFace], material: str) -> list[Surface]:
    """The surfaces of a building's roof, in drawing order."""
    colour = vary(rng, pick(rng, ROOF_COLOURS[material]))
    rusty = material == "metal" and sum(face.polygon.area for face in faces) < 250 and rng.random() < 0.55
    stain = mix(colour, _RUST, rng.uniform(0.4, 0.9)) if rusty else mix(colour, _GRIME, rng.uniform(0.1, 0.4))
    stained, grain = rng.uniform(0.1, 0.55), rng.uniform(0.015, 0.05)
    period = rng.uniform(0.7, 1.6) if material == "metal" else rng.uniform(0.3, 0.5)
    stripes = 0.0 if material == "concrete" else rng.uniform(0.02, 0.07)
    # A parapet on a flat roof; ridge caps and gutters on a pitched one.
    flat = len(faces) == 1
    trim = Finish(scaled(colour, pick(rng, (0.8, 1.12, 1.25))))
    trim_width = rng.uniform(0.25, 0.5) if flat and material == "concrete" else rng.uniform(0.06, 0.16)

    surfaces = []
    for face in faces:
        plane, frame = face.plane, _eaves_frame(face)
        across = (-frame.sin, frame.cos) if material == "slate" else (frame.cos, frame.sin)
        wave = (across[0] / period, across[1] / period)
        rings = [ring[:, :2].tolist() for ring in (face.ring, *face.holes)]
        inner = [_inset(ring, trim_width) for ring in rings]
        covering = Finish(vary(rng, colour, 0.035, 0.004), stain, stained, grain, stripes, wave)
        paint = [(rings, trim), (inner, covering)]
        fittings = _fittings(rng, style, frame, frame.bounds(inner[0]), colour, flat=flat, patched=rusty)
        if fittings:
            extents = shapely.polygons([extent for extent, _ in fittings])
            for _, parts in itertools.compress(fittings, shapely.contains(face.polygon, extents)):
                paint += [([ring], finish) for ring, finish in parts]
        surfaces += [Surface(shape, LandCover.BUILDING, finish, plane) for shape, finish in paint]
    return surfaces


def _eaves_frame(face: RoofFace) -> Frame:
    """Axes along the face's longest level edge, or across its slope if it has none."""
    points = face.ring.tolist()
    level = [(a, b) for a, b in itertools.pairwise(points + points[:1]) if a[2] == b[2]]
    if not level:
        return Frame.at(points[0][0], points[0][1], math.atan2(face.plane[0], -face.plane[1]))
    (x0, y0, _), (x1, y1, _) = max(level, key=lambda edge: math.dist(*edge))
    return Frame.at(x0, y0, math.atan2(y1 - y0, x1 - x0))


def _inset(ring: Ring, distance: float) -> Ring:
    """A ring with each edge moved a short way to its left."""
    points = [complex(x, y) for x, y in ring]
    normals = [1j * (b - a) / abs(b - a) for a, b in itertools.pairwise(points[-1:] + points + points[:1])]
    moved = [
        p + 2 * distance / (m + n).conjugate() for p, (m, n) in zip(points, itertools.pairwise(normals), strict=True)
    ]
    return [(p.real, p.imag) for p in moved]


def _fittings(
    rng: np.random.Generator, style: Style, frame: Frame, bounds: Box, colour: Colour, *, flat: bool, patched: bool
) -> list[tuple[Ring, list[tuple[Ring, Finish]]]]:
    """Replaced sheets, solar panels, chimneys, skylights and roof units: the room each needs, and its paint."""
    u0, v0, u1, v1 = bounds
    width, depth = u1 - u0, v1 - v0
    if min(width, depth) < 2.5:
        return []
    panels = []
    if patched or (flat and rng.random() < 0.5):
        for a, b, c, d in rng.random((rng.integers(1, 4), 4)).tolist():
            u, v = u0 + a * (width - 1), v0 + b * max(depth - 3, 0)
            other = mix(colour, pick(rng, (_RUST, (205, 208, 210), _GRIME)), 0.15 + c * (0.45 if patched else 0.15))
            panels.append((frame.box(u, v, min(u + 0.8 + 2 * d, u1), min(v + 4, v1)), Finish(other, grain=0.04)))
    if not patched and rng.random() < 0.09:
        solar = Finish(vary(rng, (56, 66, 92), 0.18), stripes=0.16, wave=(frame.cos / 1.1, frame.sin / 1.1))
        start, stop = u0 + width * rng.uniform(0.08, 0.3), u1 - width * rng.uniform(0.08, 0.4)
        rows = np.arange(v0 + 0.5, v1 - 1.9, 2.5 if flat else 1.8).tolist()
        panels += [(frame.box(start, v, stop, v + 1.6), solar) for v in rows]
    fittings = [(ring, [(ring, finish)]) for ring, finish in panels]

    count = min(rng.poisson(width * depth / (40 if flat else 70)), 16 if flat else 4)
    largest = 2.6 if flat else 1.2
    for a, b, c, d, height in rng.random((count, 5)).tolist():
        u, v = u0 + a * width, v0 + b * depth
        unit = frame.box(u, v, u + 0.6 + c * (largest - 0.6), v + 0.6 + d * (largest - 0.6))
        dx, dy = (height * part / style.sun[2] for part in style.sun[:2])
        shadow = [(x - dx, y - dy) for x, y in unit]
        left, near, right, far = frame.bounds(unit + shadow)
        room = frame.box(left - 0.1, near - 0.1, right + 0.1, far + 0.1)
        fittings.append((room, [(shadow, Finish(scaled(colour, 0.5))), (unit, Finish(pick(rng, _FITTINGS)))]))
    return fittings
