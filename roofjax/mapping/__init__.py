"""From imagery of any size to buildings, roofs and heights, and their scores."""

from roofjax.mapping.evaluation import evaluate
from roofjax.mapping.height_evaluation import evaluate_heights
from roofjax.mapping.heights import write_heights
from roofjax.mapping.outputs import BuildingMap
from roofjax.mapping.prediction import predict
from roofjax.mapping.roofs import Roof, RoofMap, find_roofs, map_roofs

__all__ = [
    "BuildingMap",
    "Roof",
    "RoofMap",
    "evaluate",
    "evaluate_heights",
    "find_roofs",
    "map_roofs",
    "predict",
    "write_heights",
]
