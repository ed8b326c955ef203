"""Corner, edge and region scores of roof graphs, as in HEAT's evaluator (Chen et al. 2022)."""

import numpy as np
from scipy.spatial.distance import cdist

from roofjax.geometry.graphs import faces
from roofjax.geometry.types import RoofGraph
from roofjax.metrics.objects import match_polygons
from roofjax.metrics.pixels import detection_scores


def match_nearest(distances: np.ndarray, threshold: float) -> np.ndarray:
    """For each row in turn, its nearest column if that is within the threshold and still free; else -1."""
    matches = np.full(len(distances), -1)
    if distances.size:
        (near,) = np.nonzero(distances.min(1) <= threshold)
        columns, first = np.unique(distances.argmin(1)[near], return_index=True)
        matches[near[first]] = columns
    return matches


def graph_counts(predicted: RoofGraph, true: RoofGraph, *, size: float = 256.0) -> np.ndarray:
    """Counts matches in one image. Counts add up over images.

    Each predicted corner, in the order given, takes its nearest true corner if that is free and within 1/32 of
    `size`. An edge is right if its corners matched the ends of a true edge. Regions are faces of at least 20 px² at
    a size of 256, matched at IoU 0.7.

    Args:
      predicted: in pixels.
      true: likewise.
      size: the longer side of the image.

    Returns:
      [3, 3]: for corners, edges and regions, the numbers right, spurious and missed.
    """
    corners = match_nearest(cdist(predicted.corners, true.corners), size / 32)
    found, labelled = ({frozenset(edge) for edge in graph.edges.tolist()} for graph in (predicted, true))
    edges = {frozenset(corners[list(edge)].tolist()) for edge in found} & labelled
    regions = [[face for face in faces(graph) if face.area >= 20 * (size / 256) ** 2] for graph in (predicted, true)]
    right = np.array([(corners >= 0).sum(), len(edges), len(match_polygons(*regions, threshold=0.7))])
    totals = [(len(predicted.corners), len(true.corners)), (len(found), len(labelled)), tuple(map(len, regions))]
    return np.column_stack([right, np.array(totals) - right[:, None]])


def graph_scores(counts: np.ndarray) -> dict[str, float]:
    """`corner_precision`, `corner_recall`, `corner_f1`, and the same for `edge` and `region`, from summed counts."""
    return {
        f"{kind}_{name}": float(value)
        for kind, row in zip(("corner", "edge", "region"), counts, strict=True)
        for name, value in detection_scores(*row).items()
    }
