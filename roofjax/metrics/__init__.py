"""Metrics as pure functions: JAX where they are dense, NumPy and shapely where they match objects."""

from roofjax.metrics.coco import coco_scores
from roofjax.metrics.graphs import graph_counts, graph_scores
from roofjax.metrics.heights import frechet_distance, height_scores, height_sums
from roofjax.metrics.objects import c_iou, match_polygons, polis, polygon_iou
from roofjax.metrics.outlines import outline_scores
from roofjax.metrics.pixels import confusion, pixel_scores
from roofjax.metrics.results import ImageResult
from roofjax.metrics.roofs import roof_scores
from roofjax.metrics.wireframes import found_edges, mcnemar, wireframe_scores

__all__ = [
    "ImageResult",
    "c_iou",
    "coco_scores",
    "confusion",
    "found_edges",
    "frechet_distance",
    "graph_counts",
    "graph_scores",
    "height_scores",
    "height_sums",
    "match_polygons",
    "mcnemar",
    "outline_scores",
    "pixel_scores",
    "polis",
    "polygon_iou",
    "roof_scores",
    "wireframe_scores",
]
