"""Metrics as pure functions: JAX where they are dense, NumPy and shapely where they match objects."""

from roofjax.metrics.coco import coco_scores
from roofjax.metrics.contours import contour_counts, contour_scores, vertex_counts
from roofjax.metrics.graphs import graph_counts, graph_scores
from roofjax.metrics.heights import frechet_distance, height_scores, height_sums
from roofjax.metrics.images import image_scores, psnr, ssim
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
    "contour_counts",
    "contour_scores",
    "found_edges",
    "frechet_distance",
    "graph_counts",
    "graph_scores",
    "height_scores",
    "height_sums",
    "image_scores",
    "match_polygons",
    "mcnemar",
    "outline_scores",
    "pixel_scores",
    "polis",
    "polygon_iou",
    "psnr",
    "roof_scores",
    "ssim",
    "vertex_counts",
    "wireframe_scores",
]
