"""The kinds of block: what is built on each, and what lies between the buildings."""

import math
from collections.abc import Callable, Iterator

import numpy as np
import shapely

from roofjax.data.towns.frames import Box, Frame
from roofjax.data.towns.model import Finish, LandCover, PlanKind, RoofKind, Surface
from roofjax.data.towns.site import Site, add_car
from roofjax.data.towns.streets import frame_along
from roofjax.data.towns.style import mix, pick, scaled, variant, vary, weighted

_HOUSE_PLANS = {PlanKind.RECTANGLE: 5.0, PlanKind.L: 3.5, PlanKind.U: 1.0}
_LARGE_PLANS = {PlanKind.RECTANGLE: 1.0, PlanKind.L: 1.0, PlanKind.U: 1.3, PlanKind.COURTYARD: 1.8}


def houses(site: Site) -> None:
    """Detached houses with gardens, drives, sheds and pools."""
    rng, style = site.rng, site.style
    site.cover(*open_ground(site))
    size, setback = rng.uniform(14, 21), rng.uniform(2, 6)
    gardens = []
    for frame, width in _plots(site, size * 0.85, size * 1.25):
        plan = weighted(rng, _HOUSE_PLANS)
        front = setback + rng.uniform(0, 1.5)
        back = front + (rng.uniform(7, 12) if plan is PlanKind.RECTANGLE else rng.uniform(11, 15))
        box = (4.0, front, width - rng.uniform(0.5, 2), back)
        if plan is PlanKind.U and box[2] - box[0] < 12:
            plan = PlanKind.L
        turned = frame.moved(0, 0, rng.normal(0, style.disorder))
        if rng.random() < style.occupied and site.claim(turned.box(*box), 1.5):
            site.build(turned, box, plan, site.roof_kind(), pick(rng, (2.8, 3.2, 5.6, 6.2)) + rng.uniform(0, 0.6))
            site.lay(frame.box(0, -1, width, back + 9), *open_ground(site))
            gardens.append((turned, width, back))
    for frame, width, back in gardens:
        _garden(site, frame, width, back)
    _outbuildings(site, 14)
    site.plant(130)


def terraces(site: Site) -> None:
    """Rows of houses that share their side walls."""
    rng = site.rng
    site.cover(*open_ground(site))
    front = rng.uniform(1, 3.5)
    for frame, length in _plots(site, 24, 48):
        depth, eaves, roof = rng.uniform(8, 12), rng.uniform(5, 10), site.roof_kind(hipped=0)
        uniform, eaves_to_street = rng.random() < 0.5, rng.random() < 0.7
        material = weighted(rng, site.style.materials) if uniform and roof is not RoofKind.FLAT else ""
        walls = _walls(rng, length - 1.5, *((6.5, 7) if uniform else (5, 10)))
        boxes = [(u0, front, u1, front + depth + (0 if uniform else rng.integers(-1, 3))) for u0, u1 in walls]
        for box in site.claim_row(frame, boxes, 1.0):
            u0, _, u1, back = box
            rise = rng.uniform(0, 0.5 if uniform else 3)
            site.build(frame, box, PlanKind.RECTANGLE, roof, eaves + rise, material, ridge_along_u=eaves_to_street)
            site.lay(frame.box(u0, back, u1, back + 9), *open_ground(site))
            site.lay(frame.box(u0, -1, u1, back + rng.uniform(0, 4)), *_paving(site))
            site.fence(frame.moved(u0, 0), back, back + 9)
    _outbuildings(site, 35)
    site.plant(100)


def flats(site: Site) -> None:
    """Large buildings of several storeys, with car parks."""
    rng = site.rng
    site.cover(*(_paving(site) if rng.random() < 0.4 else open_ground(site)))
    for frame, width in _plots(site, 24, 44):
        plan = weighted(rng, _LARGE_PLANS)
        depth = rng.uniform(10, 15) if plan is PlanKind.RECTANGLE else rng.uniform(20, 34)
        for box in ((3, 2.5, width - 2, 2.5 + depth), (4, 3, width - 4, 3 + depth * 0.75)):
            if site.claim(frame.box(*box), 2.5):
                site.lay(frame.box(1, -1, width, box[3] + 2), *_paving(site))
                roof = RoofKind.FLAT if rng.random() < 0.25 else site.roof_kind(0.6)
                site.build(frame, box, plan, roof, 3 * rng.integers(2, 7) + rng.uniform(0, 1))
                break
    for frame, width in _plots(site, 14, 26):
        site.park_cars(frame.moved(0, 1), int(width / 2.6) - 1)
    _outbuildings(site, 10)
    site.plant(90)


def dense(site: Site) -> None:
    """Small houses, mostly under tin, that touch or leave only an alley."""
    rng, style = site.rng, site.style
    site.cover(LandCover.BARE_SOIL, variant(rng, style.soil))
    frame, (left, _, right, far) = main_axes(site)
    size, v = rng.uniform(5, 8.5), 0.6
    while v < far:
        depth, u = size * rng.uniform(0.85, 1.3), left + rng.uniform(0, 2)
        while u < right:
            length = size * rng.uniform(1.2, 4)
            row = frame.moved(u, v, rng.normal(0, 0.015 + style.disorder / 3))
            u += length + rng.uniform(0.4, 2.2)
            if not site.in_view(row.box(0, 0, length, depth)):
                continue
            boxes = [
                (u0, rng.uniform(0, 1), u1, depth * rng.uniform(0.75, 1))
                for u0, u1 in _walls(rng, length, size * 0.65, size * 1.4)
                if rng.random() < style.occupied
            ]
            for box in site.claim_row(row, boxes, 0.25):
                roof = site.roof_kind(0.25)
                solid = roof is RoofKind.FLAT and rng.random() < 0.6
                plan = PlanKind.L if min(box[2] - box[0], depth) > 7.5 and rng.random() < 0.3 else PlanKind.RECTANGLE
                eaves = rng.uniform(3, 10) if solid else rng.uniform(2.4, 3.8)
                site.build(row, box, plan, roof, eaves, "concrete" if solid else "metal")
        v += depth + rng.uniform(0.2, 2)
    _outbuildings(site, 60)
    site.plant(110)


def halls(site: Site) -> None:
    """Warehouses and workshops in paved yards."""
    rng = site.rng
    yard = variant(rng, pick(rng, (site.style.asphalt, site.style.paving)))
    site.cover(*open_ground(site))
    site.cover(LandCover.IMPERVIOUS, yard, site.block.polygon.buffer(-rng.uniform(0, 2.5)))
    for frame, width in _plots(site, 24, 70):
        front, depth = rng.uniform(3, 9), rng.uniform(20, 44)
        for box in ((4, front, width - 3, front + depth), (6, front, width - 6, front + depth * 0.55)):
            if site.claim(frame.box(*box), 4):
                roof = pick(rng, (RoofKind.FLAT, RoofKind.GABLED))
                material = "metal" if roof is RoofKind.GABLED or rng.random() < 0.3 else "concrete"
                site.build(frame, box, PlanKind.RECTANGLE, roof, rng.uniform(5, 11), material)
                break
    frame, (left, _, right, far) = main_axes(site)
    for v in np.arange(2, far, 11.5):
        site.park_cars(frame.moved(rng.uniform(left, (left + right) / 2), v), int(rng.integers(5, 18)))
    _outbuildings(site, 8)
    site.plant(25)


def fields(site: Site) -> None:
    """Strips of crops and ploughed earth, as sharp-edged as any roof."""
    rng, style = site.rng, site.style
    site.cover(LandCover.LOW_VEGETATION, style.grass)
    frame, (left, near, right, far) = main_axes(site)
    for u0, u1 in _walls(rng, right - left, 9, 30):
        split = rng.uniform(near, far)
        for v0, v1 in ((near, split), (split + 0.8, far + 1)):
            green, period = rng.random(), rng.uniform(0.9, 2.6)
            colour = vary(rng, mix(style.soil.colour, style.grass.colour, green), 0.12, 0.04)
            wave = (frame.cos / period, frame.sin / period)
            finish = Finish(colour, scaled(colour, 0.88), 0.4, 0.05, rng.uniform(0.01, 0.12), wave)
            cover = LandCover.LOW_VEGETATION if green > 0.45 else LandCover.BARE_SOIL
            site.cover(cover, finish, shapely.polygons(frame.box(left + u0, v0, left + u1 - 0.8, v1)))
    _outbuildings(site, 3)
    site.plant(12)


def park(site: Site) -> None:
    """Grass or woodland, sometimes with a pond."""
    rng = site.rng
    site.cover(LandCover.LOW_VEGETATION, variant(rng, site.style.grass))
    turns = np.linspace(0, math.tau, 48, endpoint=False)
    lobes = sum(0.3 / k * np.sin(k * turns + rng.uniform(0, math.tau)) for k in (2, 3, 5))
    shore = (rng.uniform(7, 18) * (1 + lobes) * np.array([np.cos(turns), np.sin(turns)])).T
    pond = (shore + shapely.get_coordinates(site.block.polygon.centroid)).tolist()
    if rng.random() < 0.5 and site.claim(pond):
        site.cover(LandCover.BARE_SOIL, site.style.soil, shapely.polygons(pond).buffer(1.2))
        site.lay(pond, LandCover.WATER, Finish(vary(rng, (54, 74, 76), 0.15, 0.08), (62, 78, 66), 0.3, 0.01))
    site.plant(pick(rng, (60, 160, 350)))


DISTRICTS: dict[str, Callable[[Site], None]] = {
    fill.__name__: fill for fill in (houses, terraces, flats, dense, halls, fields, park)
}


def _walls(rng: np.random.Generator, length: float, narrowest: float, widest: float) -> list[tuple[float, float]]:
    """Intervals of random width that fill `length` end to end."""
    widths = rng.uniform(narrowest, widest, max(1, round(2 * length / (narrowest + widest))))
    ends = (np.cumsum(widths) * length / widths.sum()).tolist()
    return list(zip([0.0, *ends[:-1]], ends, strict=True))


def _plots(site: Site, narrowest: float, widest: float) -> Iterator[tuple[Frame, float]]:
    """A frame at the front corner of each plot round the block, and the plot's width."""
    for side in site.block.sides:
        if side.length > narrowest + 2:
            for start, stop in _walls(site.rng, side.length - 2, narrowest, widest):
                frame, width = frame_along(side, start + 1, stop - start), stop - start
                if width > 0.8 * narrowest and site.in_view(frame.box(0, 0, width, max(width, 28))):
                    yield frame, width


def main_axes(site: Site) -> tuple[Frame, Box]:
    """A frame on the block's longest side, and the block's bounds in it."""
    side = site.block.sides[0]
    frame = frame_along(side, 0, side.length)
    return frame, frame.bounds(shapely.get_coordinates(site.block.polygon).tolist())


def open_ground(site: Site) -> tuple[LandCover, Finish]:
    """Soil or grass, after the climate."""
    if site.rng.random() < site.style.climate.bare:
        return LandCover.BARE_SOIL, variant(site.rng, site.style.soil)
    return LandCover.LOW_VEGETATION, variant(site.rng, site.style.grass)


def _paving(site: Site) -> tuple[LandCover, Finish]:
    return LandCover.IMPERVIOUS, variant(site.rng, site.style.paving if site.rng.random() < 0.8 else site.style.asphalt)


def _garden(site: Site, frame: Frame, width: float, back: float) -> None:
    rng = site.rng
    paving = _paving(site)
    site.lay(frame.box(0.8, -2, 4, back - rng.uniform(0, 5)), *paving)
    if rng.random() < 0.6:
        site.lay(frame.box(rng.uniform(3, 6), back - 5, width - rng.uniform(1, 5), back + rng.uniform(1, 4)), *paving)
    if rng.random() < 0.5 and site.claim(frame.box(1.4, 1.5, 3.2, 6.5)):
        add_car(rng, site.scene, frame.moved(2.3, 4, math.pi / 2))
    if rng.random() < 0.75:
        site.fence(frame, 1, back + 9)
        site.fence(frame.moved(0, back + 9, -math.pi / 2), 0, width)
    u, v = rng.uniform(2, 6), back + 2
    length, breadth = rng.uniform(5, 8), rng.uniform(2.8, 4)
    if rng.random() < 0.18 and site.claim(deck := frame.box(u - 1, v - 1, u + length + 1, v + breadth + 1)):
        site.lay(deck, LandCover.IMPERVIOUS, Finish(vary(rng, (200, 192, 178))))
        water = Finish(vary(rng, (92, 172, 196), 0.1, 0.06))
        site.lay(frame.box(u, v, u + length, v + breadth), LandCover.WATER, water)


def _outbuildings(site: Site, per_hectare: float) -> None:
    """Sheds and garages where there is room, and low clutter that is easy to take for them."""
    rng = site.rng
    axes, _ = main_axes(site)
    for x, y, clearance in site.spots(per_hectare * 3):
        if clearance < 1:
            continue
        frame = Frame.at(x, y, math.atan2(axes.sin, axes.cos) + rng.normal(0, site.style.disorder))
        if rng.random() < 0.4:
            box = (0.0, 0.0, rng.uniform(2.8, 7), rng.uniform(2.6, 5.5))
            if site.claim(frame.box(*box), 0.8):
                roof, material = pick(rng, (RoofKind.FLAT, RoofKind.GABLED)), pick(rng, ("metal", ""))
                site.build(frame, box, PlanKind.RECTANGLE, roof, rng.uniform(2.1, 2.9), material)
        else:
            a, b = rng.uniform(0.25, min(1.1, 0.7 * clearance), 2).tolist()
            heap = frame.moved(0, 0, rng.normal(0, 0.4)).box(-a, -b, a, b)
            finish = Finish(vary(rng, site.style.paving.colour, 0.25, 0.08), grain=0.12)
            site.scene.objects.append(Surface([heap], LandCover.IMPERVIOUS, finish, (0, 0, rng.uniform(0.1, 0.8))))
