"""From scored candidate edges to a roof graph."""

import dataclasses

import numpy as np
import shapely
from scipy import optimize, sparse, special

from roofjax.geometry.graphs import keep_edges, prune
from roofjax.geometry.types import RoofGraph

# Candidates that the search considers: the best so many, among those of at least this score.
_MOST, _WEAKEST = 400, 0.005
# Degrees. Two edges that leave a corner closer together than this are one line found twice.
_SHARPEST = 8.0
_SEARCH_NODES = 200


def _conflicts(graph: RoofGraph) -> np.ndarray:
    """[K, 2] pairs of edges that cross, or lie along each other."""
    lines = shapely.linestrings(graph.segments)
    first, second = shapely.STRtree(lines).query(lines, "intersects")
    first, second = first[first < second], second[first < second]
    shared = graph.edges[first][:, :, None] == graph.edges[second][:, None]
    steps = np.diff(graph.segments, axis=1)[:, 0] @ np.array([1, 1j])
    # Edges point away from their common corner if it is the same end of both.
    sign = np.where(shared[:, 0, 0] | shared[:, 1, 1], 1, -1)
    angles = np.abs(np.angle(sign * steps[first] * steps[second].conj(), deg=True))
    return np.column_stack([first, second])[~shared.any((1, 2)) | (angles < _SHARPEST)]


def best_planar_edges(graph: RoofGraph, gains: np.ndarray) -> np.ndarray:
    """[M] bool: the edges of the largest total gain, such that none cross and none ends loose."""
    count = len(graph.edges)
    if not (gains > 0).any():
        return np.zeros(count, bool)
    pairs = _conflicts(graph)
    clash = sparse.coo_array((np.ones(pairs.size), (np.arange(pairs.size) // 2, pairs.ravel())), (len(pairs), count))
    # At each end of an edge, the others that meet there must add up to at least as much as itself.
    ends = graph.edges.ravel()
    loose = -(ends[:, None, None] == graph.edges).any(-1).astype(float)
    loose[np.arange(2 * count), np.arange(2 * count) // 2] = 1
    limits = np.concatenate([np.ones(len(pairs)), np.zeros(2 * count)])
    result = optimize.milp(
        -gains,
        constraints=optimize.LinearConstraint(sparse.vstack([clash, sparse.coo_array(loose)]), ub=limits),
        integrality=np.ones(count),
        bounds=optimize.Bounds(0, 1),
        options={"node_limit": _SEARCH_NODES},
    )
    return np.zeros(count, bool) if result.x is None else result.x > 0.5


@dataclasses.dataclass(frozen=True)
class EdgeSelector:
    """Chooses edges, and drops the corners that are left with none.

    Attributes:
      threshold: the score at which an edge is worth keeping.
      prune: whether to remove dangling edges (Foss, section 6.4).
      planar: whether to choose the most probable graph without crossings or loose ends, instead of each edge by
        itself. A weak edge is then kept where it closes a face of strong ones.
    """

    threshold: float = 0.5
    prune: bool = True
    planar: bool = False

    def __call__(self, candidates: RoofGraph) -> RoofGraph:
        scores = np.ones(len(candidates.edges)) if candidates.edge_scores is None else candidates.edge_scores
        if not self.planar:
            graph = keep_edges(candidates, scores >= self.threshold)
            return prune(graph) if self.prune else graph
        best = np.argsort(-scores, kind="stable")[: min(_MOST, (scores >= _WEAKEST).sum())]
        # No edge is so sure that it is worth any price.
        surest = max(1 - _WEAKEST, (1 + self.threshold) / 2)
        gains = special.logit(np.minimum(scores[best], surest)) - special.logit(self.threshold)
        graph = keep_edges(candidates, best)
        return keep_edges(graph, best_planar_edges(graph, gains))
