"""From imagery of any size to buildings and roofs, and their scores."""

from roofjax.mapping.evaluation import evaluate
from roofjax.mapping.outputs import BuildingMap
from roofjax.mapping.prediction import predict
from roofjax.mapping.roofs import Roof, RoofMap, find_roofs, map_roofs

__all__ = ["BuildingMap", "Roof", "RoofMap", "evaluate", "find_roofs", "map_roofs", "predict"]
