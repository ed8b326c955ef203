"""All the scores of roof graphs at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from roofjax.geometry.types import RoofGraph
from roofjax.metrics.graphs import graph_counts, graph_scores
from roofjax.metrics.wireframes import wireframe_scores


def roof_scores(
    predicted: Sequence[RoofGraph], true: Sequence[RoofGraph], shapes: Sequence[tuple[int, int]], *, ranked: bool = True
) -> dict[str, Any]:
    """`graph_scores` pooled over images, `wireframe_scores` if `ranked`, and the number of `images`.

    Args:
      predicted: one graph an image, in pixels.
      true: likewise.
      shapes: each image's (height, width).
      ranked: whether to add the average precisions, which take longer.
    """
    counts = [graph_counts(p, t, size=max(shape)) for p, t, shape in zip(predicted, true, shapes, strict=True)]
    more = wireframe_scores(predicted, true, shapes) if ranked else {}
    return graph_scores(sum(counts, np.zeros((3, 3), int))) | more | {"images": len(true)}
