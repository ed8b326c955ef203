"""One polygon a building, from detections in overlapping windows."""

from collections.abc import Sequence

import numpy as np
import shapely

from roofjax.geometry.polygons import GAP, as_array, connected_groups, largest_part, remove_overlaps
from roofjax.geometry.types import Building

# A detection that better ones cover by more than this share repeats them.
_REPEAT = 0.4


def merge_detections(
    found: Sequence[Building], cut: Sequence[bool], *, windows: int, min_score: float
) -> list[Building]:
    """Valid polygons that do not overlap, from top to bottom.

    Args:
      found: detections with valid outlines.
      cut: whether each reaches the edge of its window. Those count only where no whole detection does, and are then
        joined, so that a building larger than a window comes out as one.
      windows: how many hold each pixel.
      min_score: a building's score is the mean over those windows of what they found there. Lower ones are dropped.
    """
    order = sorted(range(len(found)), key=lambda i: (cut[i], -found[i].score, found[i].outline.bounds))
    outlines, scores = as_array(found[i].outline for i in order), np.array([found[i].score for i in order])
    partial, tree = np.array([cut[i] for i in order], bool), shapely.STRtree(outlines)
    kept, own = np.zeros(len(order), bool), scores.copy()
    for i, outline in enumerate(outlines):
        near = tree.query(outline)
        shares = shapely.area(shapely.intersection(outlines[near], outline)) / outline.area
        scores[i] = min(shares @ own[near] / windows, 1)
        kept[i] = scores[i] >= min_score and shares[kept[near] & ~partial[near]].sum() <= _REPEAT
    pieces, piece_scores = outlines[kept & partial], scores[kept & partial]
    groups = connected_groups(len(pieces), shapely.STRtree(pieces).query(pieces, "intersects"))
    joined = [largest_part(shapely.union_all(pieces[group])).simplify(0.5) for group in groups]
    final = remove_overlaps([*outlines[kept & ~partial], *joined], gap=GAP)
    final_scores = [*scores[kept & ~partial], *(piece_scores[group].mean() for group in groups)]
    buildings = [Building(p, float(score)) for p, score in zip(final, final_scores, strict=True) if p.area > 1]
    return sorted(buildings, key=lambda building: building.outline.bounds[1::-1])
