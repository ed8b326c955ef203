"""From imagery of any size to buildings, roofs and heights, and their scores."""

from roofjax.mapping.evaluation import evaluate
from roofjax.mapping.height_evaluation import evaluate_heights
from roofjax.mapping.heights import write_heights
from roofjax.mapping.outputs import BuildingMap
from roofjax.mapping.pages import view
from roofjax.mapping.prediction import predict
from roofjax.mapping.reshaping import regularize_layer
from roofjax.mapping.roofs import Roof, RoofMap, find_roofs, map_roofs
from roofjax.mapping.triangulation import Triangulation, triangulate
from roofjax.mapping.upscaling import upscale

__all__ = [
    "BuildingMap",
    "Roof",
    "RoofMap",
    "Triangulation",
    "evaluate",
    "evaluate_heights",
    "find_roofs",
    "map_roofs",
    "predict",
    "regularize_layer",
    "triangulate",
    "upscale",
    "view",
    "write_heights",
]
