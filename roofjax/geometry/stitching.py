"""Pixel-exact building regions from a mask that arrives block by block.

Each pixel belongs to one block, so regions never overlap and none comes out twice. Parts of a building on either
side of a seam are joined when both blocks, each seeing a margin beyond it, agree that they are one.
"""

import dataclasses
import itertools
import sys
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import shapely

from roofjax.geometry.instances import REACH, label_instances
from roofjax.geometry.pixels import trace
from roofjax.geometry.polygons import as_array, connected_groups, near_pairs, polygon_parts, spread

# Pixels of context around a block that make its labels those of the whole scene.
MARGIN = REACH + 2


@dataclasses.dataclass(eq=False)
class Region:
    """Pixels of one building, or of its part in one block.

    Attributes:
      outline: the exact edges of those pixels.
      confidence: the sum of their probabilities.
      core: how many of them are clear of borders.
    """

    outline: shapely.Geometry
    confidence: float
    core: int

    @property
    def score(self) -> float:
        """The mean probability."""
        return min(1.0, self.confidence / self.outline.area)


@dataclasses.dataclass(frozen=True, eq=False)
class Block:
    """The regions of one block.

    Attributes:
      window: (row, column, height, width) in the scene.
      regions: by label.
      sides: for top, left, bottom and right, the label of each pixel along that side whose building goes on across
        it, else 0.
    """

    window: tuple[int, int, int, int]
    regions: dict[int, Region]
    sides: tuple[np.ndarray, ...]


def trace_block(
    probability: np.ndarray, mask: np.ndarray, cores: np.ndarray, *, corner: tuple[int, int] = (0, 0), margin: int = 0
) -> Block:
    """Finds the regions in a block.

    Args:
      probability: [H, W], of being a building.
      mask: [H, W] bool, true on buildings.
      cores: [H, W] bool, true away from borders between buildings.
      corner: (row, column) of the block in the scene, not counting the margin.
      margin: pixels on every side of these arrays that belong to other blocks: at least `MARGIN`, or 0 if there
        are no other blocks.
    """
    height, width = mask.shape[0] - 2 * margin, mask.shape[1] - 2 * margin
    inner = np.s_[margin : margin + height, margin : margin + width]
    ringed = np.pad(label_instances(mask, cores), 1)[margin : margin + height + 2, margin : margin + width + 2]
    labels = ringed[1:-1, 1:-1]
    across = (ringed[0, 1:-1], ringed[1:-1, 0], ringed[-1, 1:-1], ringed[1:-1, -1])
    along = (labels[0], labels[:, 0], labels[-1], labels[:, -1])
    sides = tuple(np.where(own == other, own, 0) for own, other in zip(along, across, strict=True))

    built = labels > 0
    confidence = np.bincount(labels[built], probability[inner][built])
    core = np.bincount(labels[built], cores[inner][built])
    polygons, values = trace(labels)
    polygons = shapely.transform(polygons, lambda xy: xy + corner[::-1])
    regions = {}
    for label, members in itertools.groupby(np.argsort(values, kind="stable"), values.__getitem__):
        parts = polygons[list(members)]
        outline = parts[0] if len(parts) == 1 else shapely.MultiPolygon(list(parts))
        regions[int(label)] = Region(outline, float(confidence[label]), int(core[label]))
    return Block((*corner, height, width), regions, sides)


def _join(regions: Sequence[Region]) -> Region:
    if len(regions) == 1:
        return regions[0]
    outline = shapely.union_all([region.outline for region in regions])
    return Region(outline, sum(region.confidence for region in regions), sum(region.core for region in regions))


def _absorb_fragments(regions: list[Region], min_core: int) -> list[Region]:
    """Gives each region with too small a core to the neighbour that it shares most wall with."""
    outlines = as_array(region.outline for region in regions)
    centres = shapely.get_coordinates(shapely.centroid(outlines))
    order = np.lexsort((*centres.T[::-1], shapely.area(outlines), *shapely.bounds(outlines).T[:2]))
    regions, outlines = [regions[i] for i in order], outlines[order]
    (fragments,) = np.nonzero([region.core < min_core for region in regions])
    fragment, neighbour = shapely.STRtree(outlines).query(outlines[fragments])
    other = fragments[fragment] != neighbour
    fragment, neighbour = fragments[fragment[other]], neighbour[other]
    wall = shapely.length(shapely.intersection(outlines[fragment], outlines[neighbour]))
    ranked = np.lexsort((neighbour, -wall, fragment))
    best = ranked[np.unique(fragment[ranked], return_index=True)[1]]
    best = best[wall[best] > 0]
    groups = connected_groups(len(regions), np.stack([fragment[best], neighbour[best]]))
    return [_join([regions[i] for i in group]) for group in groups]


def _single_polygons(regions: list[Region]) -> list[Region]:
    """One canonical polygon each, with no trace of seams. Blocks that disagree can leave a region in parts."""
    parts, origin = polygon_parts(region.outline for region in regions)
    parts = shapely.normalize(shapely.simplify(shapely.normalize(parts), 0, preserve_topology=False))
    sources = [regions[i] for i in origin]
    return [Region(part, source.score * part.area, source.core) for part, source in zip(parts, sources, strict=True)]


def _waiting(regions: Sequence[Region], unfinished: np.ndarray) -> np.ndarray:
    """Whatever may touch an unfinished region waits with it, since one may yet absorb the other."""
    outlines = as_array(region.outline for region in regions)
    pairs = near_pairs(outlines, 0)
    # Bounds alone would chain a whole town together, so they only narrow down the pairs to test.
    pairs = pairs[:, spread(unfinished, pairs)[pairs[0]]]
    return spread(unfinished, pairs[:, shapely.intersects(*outlines[pairs])])


def _bounds(regions: Sequence[Region]) -> np.ndarray:
    return shapely.bounds(as_array(region.outline for region in regions))


def settle(block: Block, *, min_core: int, clearance: float) -> tuple[Block, list[Region]]:
    """Takes the regions that no other block can change out of one: those that stay `clearance` from its sides.

    Returns:
      The rest of the block, and those regions as `stitch` would yield them.
    """
    (row, column, height, width), regions = block.window, list(block.regions.values())
    room = (_bounds(regions) - (column, row, column + width, row + height)) * (1, 1, -1, -1)
    waiting = _waiting(regions, room.min(1) <= clearance)
    rest = dataclasses.replace(block, regions=dict(itertools.compress(block.regions.items(), waiting)))
    return rest, _single_polygons(_absorb_fragments(list(itertools.compress(regions, ~waiting)), min_core))


def stitch(blocks: Iterable[Block], *, min_core: int = 0) -> Iterator[tuple[int, list[Region]]]:
    """Joins regions across seams, keeping in memory only those that may still grow.

    Args:
      blocks: the cells of a lattice, row by row. Empty ones may be left out.
      min_core: a region with fewer core pixels is a fragment of the building that it touches, if any.

    Yields:
      After each row of blocks, the scene row above which everything is finished, and the newly finished regions.
    """
    pending: list[Region] = []
    # For each open side, by (axis, row, column): the index in `pending` of the region at each of its pixels, or -1.
    seams: dict[tuple[int, int, int], np.ndarray] = {}
    for _, row_of_blocks in itertools.groupby(blocks, lambda block: block.window[0]):
        links, below = [np.zeros((2, 0), int)], {}
        for block in row_of_blocks:
            row, column, height, width = block.window
            index = np.full(max(block.regions, default=0) + 1, -1)
            index[list(block.regions)] = len(pending) + np.arange(len(block.regions))
            pending += block.regions.values()
            top, left, bottom, right = (index[side] for side in block.sides)
            for key, own in (((0, row, column), top), ((1, row, column), left)):
                if key in seams:
                    pairs = np.stack([seams.pop(key), own])
                    links.append(pairs[:, (pairs >= 0).all(0)])
            seams[1, row, column + width], below[0, row + height, column] = right, bottom

        groups = connected_groups(len(pending), np.hstack(links))
        merged = [_join([pending[i] for i in group]) for group in groups]
        unfinished = _waiting(merged, _bounds(merged)[:, 3] >= row + height)

        renumbered = np.full(len(pending) + 1, -1)
        for new, old in enumerate(np.flatnonzero(unfinished)):
            renumbered[groups[old]] = new
        seams = {key: renumbered[side] for key, side in below.items()}
        pending = list(itertools.compress(merged, unfinished))
        finished = _single_polygons(_absorb_fragments(list(itertools.compress(merged, ~unfinished)), min_core))
        yield int(min((region.outline.bounds[1] for region in pending), default=row + height)), finished
    yield sys.maxsize, _single_polygons(_absorb_fragments(pending, min_core))
