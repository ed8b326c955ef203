"""Several scored graphs of one roof, merged into one."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from roofjax.geometry.types import RoofGraph


def vote(graphs: Sequence[RoofGraph], radius: float) -> RoofGraph:
    """Matches corners one to one within `radius`, and averages positions and scores.

    A graph that lacks a corner or an edge counts as giving it 0. Graphs with no scores count as all 1.
    """
    sums, weights = np.zeros((0, 2)), np.zeros(0)
    edges, edge_scores = [], []
    for graph in graphs:
        scores = np.ones(len(graph.corners)) if graph.corner_scores is None else graph.corner_scores
        distances = cdist(graph.corners, sums / weights[:, None])
        # Of two corners near one known corner, the more confident is the likelier match.
        ours, known = linear_sum_assignment(np.minimum(distances - radius, 0) * scores[:, None])
        near = distances[ours, known] < radius
        index = np.full(len(graph.corners), -1)
        index[ours[near]] = known[near]
        new = len(index) - int(near.sum())
        index[index < 0] = len(sums) + np.arange(new)
        sums, weights = np.pad(sums, ((0, new), (0, 0))), np.pad(weights, (0, new))
        sums[index] += graph.corners * scores[:, None]
        weights[index] += scores
        edges.append(np.sort(index[graph.edges]))
        edge_scores.append(np.ones(len(graph.edges)) if graph.edge_scores is None else graph.edge_scores)
    merged, which = np.unique(np.concatenate(edges), axis=0, return_inverse=True)
    totals = np.bincount(which.ravel(), np.concatenate(edge_scores), len(merged))
    return RoofGraph(sums / weights[:, None], merged, weights / len(graphs), totals / len(graphs))
