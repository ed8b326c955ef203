"""From imagery of any size to buildings, and their scores."""

from roofjax.mapping.evaluation import evaluate
from roofjax.mapping.outputs import BuildingMap
from roofjax.mapping.prediction import predict

__all__ = ["BuildingMap", "evaluate", "predict"]
