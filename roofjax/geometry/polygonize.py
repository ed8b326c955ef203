"""From dense predictions, whole or in blocks, to valid building polygons that do not overlap."""

import dataclasses
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from roofjax.geometry.attraction import attract, drop_straight
from roofjax.geometry.pixels import void_regions
from roofjax.geometry.polygons import GAP, as_array, clip, largest_part, remove_overlaps
from roofjax.geometry.stitching import Block, stitch, trace_block
from roofjax.geometry.types import Building
from roofjax.geometry.walls import fit_walls

# A constructed polygon that overlaps its region less than this has gone wrong, and the region is kept instead.
_FAITHFUL = 0.6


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


class Findings(NamedTuple):
    """What one block adds to a scene, in the scene's pixels.

    Attributes:
      block: its building regions.
      vertices: [N, 2] predicted corners.
      voids: polygons of nodata in and around it, which fitted walls must not reach into.
    """

    block: Block
    vertices: np.ndarray
    voids: np.ndarray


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

    def assemble(self, blocks: Iterable[Findings], shape: tuple[int, ...]) -> list[Building]:
        """The buildings of a scene of `shape` from its blocks, row by row; ordered from top to bottom."""
        vertices = [np.zeros((0, 2))]
        voids: list[shapely.Polygon] = []

        def regions() -> Iterator[Block]:
            for found in blocks:
                vertices.append(found.vertices)
                voids.extend(found.voids)
                yield found.block

        outlines, scores, ranks = [], [], []
        for done, finished in stitch(regions(), min_core=self.min_core):
            points = np.vstack(vertices)
            tree = KDTree(points[np.unique(points.round(2), axis=0, return_index=True)[1]])
            for region in (region for region in finished if region.score >= self.min_score):
                outlines.append(self.outline(region.outline, tree))
                scores.append(region.score)
                ranks.append((-region.outline.area, *region.outline.bounds))
            vertices[:] = [points[points[:, 1] >= done - self.snap_radius]]

        for i, j in shapely.STRtree(voids).query(as_array(outlines), "intersects").T:
            outlines[i] = largest_part(outlines[i].difference(voids[j]))
        pieces, origin = clip(outlines, shapely.box(0, 0, shape[1], shape[0]))
        order = sorted(range(len(pieces)), key=lambda i: ranks[origin[i]])
        pieces = remove_overlaps(pieces[order], gap=GAP)
        # Trimming leaves vertices a hair's breadth off a straight wall.
        pieces = shapely.simplify(pieces, GAP / 4)
        buildings = [Building(p, scores[i]) for p, i in zip(pieces, origin[order], strict=True) if p.area > 0.25]
        return sorted(buildings, key=lambda building: building.outline.bounds[1::-1])

    def outline(self, region: shapely.Polygon, vertices: KDTree) -> shapely.Polygon:
        """A valid polygon of few vertices for a pixel-exact region."""
        holes = [ring for ring in region.interiors if shapely.Polygon(ring).area >= self.min_hole]
        region = shapely.Polygon(region.exterior, holes)
        shell, *courtyards = (self._ring(ring, vertices) for ring in (region.exterior, *holes))
        polygon = largest_part(shell.difference(shapely.union_all(courtyards))) if courtyards else shell
        shared = polygon.intersection(region).area
        if shared >= _FAITHFUL * (polygon.area + region.area - shared):
            return polygon
        simplified = region.simplify(1)
        return simplified if simplified.is_valid and abs(simplified.area / region.area - 1) < 0.2 else region

    def _ring(self, ring: shapely.LinearRing, vertices: KDTree) -> shapely.Polygon:
        # The midpoints of pixel edges lie nearer the true wall than the corners of the staircase do.
        steps = shapely.get_coordinates(ring.segmentize(1 + 1e-6))
        contour = (steps[:-1] + steps[1:]) / 2
        if self.wall_price:
            corners = fit_walls(contour, self.wall_price)
        else:
            corners = attract(contour, vertices, radius=self.snap_radius, tolerance=self.tolerance or math.inf)
        if len(corners) < 3:
            return shapely.Polygon(ring)
        return largest_part(shapely.Polygon(drop_straight(corners, self.min_turn)))
