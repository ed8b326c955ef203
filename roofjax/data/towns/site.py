"""Puts buildings, cars and trees on a block so that nothing collides."""

import itertools

import numpy as np
import shapely
from shapely import Polygon

from roofjax.data.towns.frames import Box, Frame
from roofjax.data.towns.model import Colour, Finish, LandCover, PlanKind, Ring, RoofKind, Scene, Surface, Tree, rings_of
from roofjax.data.towns.roofing import cover_roof
from roofjax.data.towns.roofs import make_building
from roofjax.data.towns.streets import Block
from roofjax.data.towns.style import Style, mix, pick, scaled, vary, weighted

_CAR_COLOURS: tuple[Colour, ...] = (
    *((232, 232, 230), (226, 228, 232), (180, 184, 188), (120, 124, 130), (44, 46, 52), (56, 58, 62)),
    *((156, 48, 46), (56, 80, 132)),
)
_CAR_GLASS = Finish((46, 54, 62))
ROAD_PAINT = Finish((214, 214, 208), grain=0.08)


def add_car(rng: np.random.Generator, scene: Scene, frame: Frame) -> None:
    """A car centred on the frame, facing along u."""
    a, b = rng.uniform(1.95, 2.4), 0.9
    body = Finish(vary(rng, pick(rng, _CAR_COLOURS), 0.04))
    half = [(-a, b - 0.3), (0.3 - a, b), (a - 0.4, b), (a, b - 0.4)]
    outline = frame.place(half + [(u, -v) for u, v in half[::-1]])
    scene.objects += [
        Surface([outline], LandCover.CAR, body, (0, 0, 1.0)),
        Surface([frame.box(0.5 - a, -0.75, a - 1.1, 0.75)], LandCover.CAR, _CAR_GLASS, (0, 0, 1.25)),
        Surface([frame.box(0.95 - a, -0.7, a - 1.8, 0.7)], LandCover.CAR, body, (0, 0, 1.5)),
    ]


class Site:
    """One block, and what stands on it so far."""

    def __init__(self, rng: np.random.Generator, style: Style, scene: Scene, block: Block, view: Polygon) -> None:
        self.rng, self.style, self.scene, self.block = rng, style, scene, block
        _, _, self._width, self._height = view.bounds
        self._taken = np.empty(0, object)
        shapely.prepare(block.polygon)

    def in_view(self, ring: Ring) -> bool:
        """Whether the ring's bounds meet the image. Much of a block may lie outside, and is not worth making."""
        xs, ys = zip(*ring, strict=True)
        return max(xs) > 0 and max(ys) > 0 and min(xs) < self._width and min(ys) < self._height

    def claim(self, ring: Ring, gap: float = 0.3) -> bool:
        """Take ground that is on the block and `gap` metres clear of all that is taken."""
        polygon = shapely.polygons(ring)
        free = self.block.polygon.contains(polygon) and not shapely.dwithin(polygon, self._taken, gap).any()
        if free:
            self._taken = np.concatenate([self._taken, [polygon]])
        return free

    def roof_kind(self, hipped: float = 0.45) -> RoofKind:
        """A roof after the town's habits; `hipped` is the share among pitched roofs."""
        if self.rng.random() < self.style.flat:
            return RoofKind.FLAT
        return RoofKind.HIPPED if self.rng.random() < hipped else RoofKind.GABLED

    def build(
        self,
        frame: Frame,
        box: Box,
        plan: PlanKind,
        roof: RoofKind,
        eaves: float,
        material: str = "",
        *,
        ridge_along_u: bool = False,
    ) -> None:
        """A building on ground that has been claimed."""
        if not self.in_view(frame.box(*box)):
            return
        building = make_building(self.rng, frame, box, plan, roof, eaves, ridge_along_u=ridge_along_u)
        material = material or ("concrete" if roof is RoofKind.FLAT else weighted(self.rng, self.style.materials))
        self.scene.buildings.append(building)
        self.scene.roofs += cover_roof(self.rng, self.style, building.faces, material)

    def claim_row(self, frame: Frame, boxes: list[Box], gap: float) -> list[Box]:
        """Take those of `boxes` that are free. They may touch each other."""
        seen = [(box, ring) for box in boxes if self.in_view(ring := frame.box(*box))]
        if not seen:
            return []
        polygons = shapely.polygons([ring for _, ring in seen])
        free = shapely.contains(self.block.polygon, polygons)
        free[shapely.STRtree(self._taken).query(polygons, "dwithin", gap)[0]] = False
        self._taken = np.concatenate([self._taken, polygons[free]])
        return [box for box, _ in itertools.compress(seen, free)]

    def cover(self, cover: LandCover, finish: Finish, within: Polygon | None = None) -> None:
        """Cover the block, or the part of it `within` a polygon."""
        area = self.block.polygon if within is None else self.block.polygon.intersection(within)
        self.scene.ground.append(Surface(rings_of(area), cover, finish))

    def lay(self, ring: Ring, cover: LandCover, finish: Finish) -> None:
        """Cover a patch of ground. The street hides whatever spills over the block's edge."""
        if self.in_view(ring):
            self.scene.ground.append(Surface([ring], cover, finish))

    def fence(self, frame: Frame, start: float, stop: float) -> None:
        """A hedge or a fence along the frame's v axis."""
        if self.rng.random() < 0.45:
            half, cover = 0.5, LandCover.LOW_VEGETATION
            finish = Finish(vary(self.rng, self.style.climate.leaves, 0.12), grain=0.2)
        else:
            half, cover = 0.125, LandCover.IMPERVIOUS
            finish = Finish(pick(self.rng, ((186, 182, 174), (116, 98, 82), (150, 146, 138))))
        strip = frame.box(-half, start, half, stop)
        if self.in_view(strip) and shapely.contains_xy(self.block.polygon, strip).all():
            self.scene.objects.append(Surface([strip], cover, finish, (0, 0, self.rng.uniform(0.9, 1.8))))

    def park_cars(self, frame: Frame, bays: int) -> None:
        """A row of marked bays along u, some of them in use."""
        busy = self.rng.uniform(0.15, 0.85)
        for u, *_ in self.claim_row(frame, [(2.6 * i, 0, 2.6 * i + 2.6, 5) for i in range(bays)], 0.8):
            self.lay(frame.box(u, 0, u + 2.6, 5), LandCover.IMPERVIOUS, self.style.asphalt)
            self.lay(frame.box(u, 0, u + 0.15, 5), LandCover.IMPERVIOUS, ROAD_PAINT)
            if self.rng.random() < busy:
                add_car(self.rng, self.scene, frame.moved(u + 1.35, 2.5, pick(self.rng, (1.55, -1.58))))

    def spots(self, per_hectare: float) -> list[tuple[float, float, float]]:
        """Random (x, y, metres to the nearest claim) on the block, in the image or close to it."""
        x0, y0, x1, y1 = self.block.polygon.bounds
        low, high = (max(x0, -6), max(y0, -6)), (min(x1, self._width + 6), min(y1, self._height + 6))
        count = self.rng.poisson((high[0] - low[0]) * (high[1] - low[1]) * per_hectare / 1e4)
        points = self.rng.uniform(low, high, (count, 2))
        points = points[shapely.contains_xy(self.block.polygon, points)]
        room = shapely.distance(shapely.points(points)[:, None], self._taken).min(axis=1, initial=np.inf)
        return np.column_stack([points, room]).tolist()

    def plant(self, per_hectare: float) -> None:
        """Trees and bushes on what is left. A few crowns reach a little over a roof."""
        for x, y, clearance in self.spots(per_hectare * self.style.leafy):
            overhang = 1.0 if self.rng.random() < 0.2 else -0.2
            radius = min(0.9 + 5 * self.rng.beta(1.4, 2), clearance + overhang)
            if radius > 0.8 and clearance > 0.8:
                colour = vary(self.rng, self.style.climate.leaves, 0.14, 0.07)
                finish = Finish(colour, scaled(mix(colour, (130, 140, 70), 0.2), 1.05), 0.4, 0.13)
                self.scene.trees.append(Tree(x, y, radius, radius * self.rng.uniform(1.8, 3.0), finish))
