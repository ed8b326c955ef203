"""From dense predictions, whole or in blocks, to valid building polygons that do not overlap."""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from roofjax.geometry.attraction import attract
from roofjax.geometry.contours import STRAY, outlines_of
from roofjax.geometry.pixels import void_regions
from roofjax.geometry.polygons import GAP, as_array, clip, largest_part, near_pairs, remove_overlaps, spread
from roofjax.geometry.stitching import Block, Region, settle, stitch, trace_block
from roofjax.geometry.types import Building
from roofjax.geometry.walls import fit_walls


@dataclasses.dataclass(frozen=True, eq=False)
class OutlineMaps:
    """What a model says of one image, at the image's resolution.

    Attributes:
      building: [H, W] probability.
      border: [H, W] probability of lying near an outline, if the model separates touching buildings.
      vertices: [N, 2] predicted corners, (x, y) in pixels.
      valid: [H, W] bool, false where the image has no data. None means valid everywhere.
    """

    building: np.ndarray
    border: np.ndarray | None = None
    vertices: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros((0, 2)))
    valid: np.ndarray | None = None

    def trimmed(self, pixels: int) -> "OutlineMaps":
        """The maps without their outer `pixels` on every side."""
        inner = np.s_[pixels:-pixels, pixels:-pixels]
        border, valid = (None if array is None else array[inner] for array in (self.border, self.valid))
        return OutlineMaps(self.building[inner], border, self.vertices - pixels, valid)


class Draft(NamedTuple):
    """A building before it is trimmed by its neighbours, of which those of a lower `rank` go first."""

    outline: shapely.Polygon
    score: float
    rank: tuple[float, ...]


class Findings(NamedTuple):
    """What one block adds to a scene, in the scene's pixels.

    Attributes:
      block: its building regions.
      vertices: [N, 2] predicted corners.
      voids: polygons of nodata in and around it, which fitted walls must not reach into.
      drafts: the buildings that lie well inside it, if they have been taken out of `block`.
    """

    block: Block
    vertices: np.ndarray
    voids: np.ndarray
    drafts: tuple[Draft, ...] = ()


@dataclasses.dataclass(frozen=True)
class Polygonizer:
    """Polygon construction. Lengths are in pixels, and the defaults are HiSup's.

    Attributes:
      threshold: the probability above which a pixel is a building.
      border_threshold: the probability above which a pixel is a border.
      min_core: a region with fewer pixels clear of borders joins the building that it touches.
      min_score: regions of a lower mean probability are dropped.
      min_hole: smaller holes are filled.
      snap_radius: how far a predicted vertex attracts the contour.
      tolerance: how far the contour may stray from an edge before a missed corner is added. 0 never adds one.
      min_turn: vertices that turn by fewer degrees are dropped.
      wall_price: if above 0, corners come from `fit_walls` at this price, and not from predicted vertices.
    """

    threshold: float = 0.5
    border_threshold: float = 0.5
    min_core: int = 0
    min_score: float = 0.0
    min_hole: float = 50.0
    snap_radius: float = 5.0
    tolerance: float = 0.0
    min_turn: float = 10.0
    wall_price: float = 0.0

    def __call__(self, maps: OutlineMaps) -> list[Building]:
        """The buildings of a whole image."""
        return self.assemble([self.block(maps)], maps.building.shape)

    def block(self, maps: OutlineMaps, corner: tuple[int, int] = (0, 0), margin: int = 0) -> Findings:
        """The regions and vertices of one block of a scene, in scene pixels. See `trace_block`."""
        valid = np.ones(maps.building.shape, bool) if maps.valid is None else maps.valid
        mask = (maps.building > self.threshold) & valid
        cores = mask if maps.border is None else mask & (maps.border <= self.border_threshold)
        block = trace_block(maps.building, mask, cores, corner=corner, margin=margin)
        vertices = maps.vertices - margin
        if margin:
            # Those just outside go with it, since the next block may be empty or off the scene.
            vertices = vertices[((vertices > -1) & (vertices < np.add(block.window[:1:-1], 1))).all(1)]
        voids = shapely.simplify(void_regions(valid), 1) if block.regions else as_array([])
        voids = shapely.transform(voids, lambda xy: xy + corner[::-1] - margin)
        return Findings(block, vertices + corner[::-1], voids)

    def settled(self, found: Findings) -> Findings:
        """The same findings, with polygons made of the regions that no other block can change."""
        block, regions = settle(found.block, min_core=self.min_core, clearance=self.snap_radius + 1)
        return Findings(block, found.vertices, found.voids, (*found.drafts, *self._drafts(regions, found.vertices)))

    def _drafts(self, regions: Sequence[Region], vertices: np.ndarray) -> list[Draft]:
        regions = [region for region in regions if region.score >= self.min_score]
        exact = as_array(region.outline for region in regions)
        ranks = np.column_stack([-shapely.area(exact), shapely.bounds(exact)]).tolist()
        outlines = self.outlines(exact, vertices[np.unique(vertices.round(2), axis=0, return_index=True)[1]])
        return list(map(Draft, outlines, (region.score for region in regions), map(tuple, ranks)))

    def outlines(self, regions: Any, vertices: np.ndarray) -> np.ndarray:
        """A valid polygon of few vertices for each pixel-exact region, given [N, 2] predicted vertices."""

        def corners(contours: list[np.ndarray]) -> list[np.ndarray]:
            if self.wall_price:
                return fit_walls(contours, self.wall_price)
            tree, tolerance = KDTree(vertices), self.tolerance or math.inf
            return [attract(contour, tree, radius=self.snap_radius, tolerance=tolerance) for contour in contours]

        return outlines_of(regions, corners, min_hole=self.min_hole, min_turn=self.min_turn)

    def stream(self, blocks: Iterable[Findings], shape: tuple[int, ...]) -> Iterator[list[Building]]:
        """The buildings of a scene of `shape` from its blocks, row by row, once no later block can change them."""
        vertices, voids, drafts = [np.zeros((0, 2))], [as_array([])], list[Draft]()

        def regions() -> Iterator[Block]:
            for found in blocks:
                vertices.append(found.vertices)
                voids.append(found.voids)
                drafts.extend(found.drafts)
                yield found.block

        for done, finished in stitch(regions(), min_core=self.min_core):
            points, gaps = np.vstack(vertices), np.concatenate(voids)
            drafts += self._drafts(finished, points)
            outlines = as_array(draft.outline for draft in drafts)
            bounds = shapely.bounds(outlines)
            # What a later polygon may overlap waits, and so does what that may overlap.
            waiting = spread(bounds[:, 3] >= done - STRAY - 1, near_pairs(outlines, 2 * GAP))
            yield _apart(list(itertools.compress(drafts, ~waiting)), gaps, shape)
            drafts[:] = itertools.compress(drafts, waiting)
            vertices[:] = [points[points[:, 1] >= done - self.snap_radius]]
            voids[:] = [gaps[shapely.bounds(gaps)[:, 3] >= bounds[waiting, 1].min(initial=done - STRAY)]]

    def assemble(self, blocks: Iterable[Findings], shape: tuple[int, ...]) -> list[Building]:
        """All that `stream` yields, ordered from top to bottom."""
        buildings = list(itertools.chain.from_iterable(self.stream(blocks, shape)))
        return [buildings[i] for i in np.lexsort(shapely.bounds(as_array(b.outline for b in buildings)).T[:2])]


def _apart(drafts: Sequence[Draft], voids: np.ndarray, shape: tuple[int, ...]) -> list[Building]:
    """Buildings cut to where the scene has data, and trimmed by their larger neighbours."""
    drafts = sorted(drafts, key=lambda draft: draft.rank)
    outlines = as_array(draft.outline for draft in drafts)
    for i, j in shapely.STRtree(voids).query(outlines, "intersects").T:
        outlines[i] = largest_part(outlines[i].difference(voids[j]))
    pieces, origin = clip(outlines, shapely.box(0, 0, shape[1], shape[0]))
    order = np.argsort(origin, kind="stable")
    # Trimming leaves vertices a hair's breadth off a straight wall.
    pieces = shapely.simplify(remove_overlaps(pieces[order], gap=GAP), GAP / 4)
    large = shapely.area(pieces) > 0.25
    return [Building(piece, drafts[i].score) for piece, i in zip(pieces[large], origin[order][large], strict=True)]
