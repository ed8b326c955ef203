"""Blocks at the edge of a town, whose flat, sharp-edged ground is easily taken for roofs."""

import math
from collections.abc import Callable

import numpy as np

from roofjax.data.towns.districts import fields, flats, halls, houses, main_axes, open_ground, park
from roofjax.data.towns.frames import Frame
from roofjax.data.towns.model import Finish, LandCover, PlanKind, RoofKind, Surface
from roofjax.data.towns.site import ROAD_PAINT, Site
from roofjax.data.towns.style import pick, scaled, vary

_PITCHES = ((70, 122, 78), (96, 132, 84), (176, 100, 76), (70, 104, 150), (190, 170, 130), (120, 124, 126))
_GOODS = ((226, 224, 218), (206, 180, 136), (150, 70, 56), (66, 92, 140), (150, 152, 154))


def _paved(site: Site) -> Finish:
    grey = site.rng.uniform(80, 225)
    colour = vary(site.rng, (grey, grey * 0.98, grey * 0.94), 0.02, 0.02)
    return Finish(colour, scaled(colour, site.rng.uniform(0.75, 1.1)), site.rng.uniform(0, 0.5), 0.015)


def _line(site: Site, frame: Frame, length: float, width: float, finish: Finish) -> None:
    site.lay(frame.box(0, 0, length, width), LandCover.IMPERVIOUS, finish)


def yard(site: Site) -> None:
    """Open paving with patches, joints and painted lines, stacked goods, and sometimes one hall."""
    rng, paving = site.rng, _paved(site)
    site.cover(*open_ground(site))
    site.cover(LandCover.IMPERVIOUS, paving, site.block.polygon.buffer(-pick(rng, (0, 0, 2, 6)), join_style="mitre"))
    frame, (left, _, right, far) = main_axes(site)

    def anywhere() -> Frame:
        return frame.moved(rng.uniform(left, right), rng.uniform(0, far), pick(rng, (0, math.pi / 2, math.pi)))

    for _ in range(rng.integers(7)):
        _line(site, anywhere(), rng.uniform(8, 50), rng.uniform(4, 30), _paved(site))
    if rng.random() < 0.5:
        joint, slab = Finish(scaled(paving.colour, rng.uniform(0.6, 0.9))), rng.uniform(4, 9)
        for v in np.arange(0, far, slab):
            _line(site, frame.moved(left, v), right - left, 0.15, joint)
        for u in np.arange(left, right, slab):
            _line(site, frame.moved(u, 0, math.pi / 2), far, 0.15, joint)
    for _ in range(rng.integers(8)):
        paint = pick(rng, (ROAD_PAINT, Finish((214, 190, 90))))
        _line(site, anywhere(), rng.uniform(10, 70), rng.uniform(0.15, 0.6), paint)
    for _ in range(pick(rng, (0, 3, 8))):
        at, box = anywhere(), (0.0, 0.0, rng.uniform(15, 70), rng.uniform(12, 45))
        if site.claim(at.box(*box), 3):
            site.build(at, box, PlanKind.RECTANGLE, pick(rng, (RoofKind.FLAT, RoofKind.GABLED)), rng.uniform(4, 10))
    for _ in range(pick(rng, (0, 2, 6))):
        length, width, colour = rng.uniform(2, 12), rng.uniform(1.2, 2.5), pick(rng, _GOODS)
        at, step = anywhere(), width + rng.uniform(0.4, 1.2)
        for box in site.claim_row(at, [(0, i * step, length, i * step + width) for i in range(rng.integers(2, 9))], 1):
            top = (0, 0, rng.uniform(0.8, 2.6))
            site.scene.objects.append(Surface([at.box(*box)], LandCover.IMPERVIOUS, Finish(vary(rng, colour)), top))
    for _ in range(pick(rng, (0, 1, 8))):
        site.park_cars(anywhere(), int(rng.integers(4, 18)))
    site.plant(pick(rng, (0, 10)))


def sports(site: Site) -> None:
    """Marked pitches and courts."""
    rng = site.rng
    site.cover(*open_ground(site))
    frame, (left, _, right, far) = main_axes(site)
    for _ in range(14):
        length = rng.uniform(20, 75)
        at, width = frame.moved(rng.uniform(left, right - 20), rng.uniform(2, max(far / 2, 3))), length * 0.6
        if site.claim(ring := at.box(-2, -2, length + 2, width + 2), 1):
            site.lay(ring, LandCover.IMPERVIOUS, Finish(vary(rng, pick(rng, _PITCHES), 0.12, 0.04)))
            for v in (0, width):
                _line(site, at.moved(0, v), length, 0.15, ROAD_PAINT)
            for u in (0, length / 6, length / 2, length * 5 / 6, length):
                _line(site, at.moved(u, 0, math.pi / 2), width, 0.15, ROAD_PAINT)
    site.plant(30)


# How often each kind of block is drawn.
OUTSKIRTS: dict[Callable[[Site], None], float] = {
    yard: 6,
    halls: 3,
    sports: 1.5,
    fields: 1,
    park: 1,
    flats: 1,
    houses: 1,
}
