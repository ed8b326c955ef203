"""The methods, and trained models of them."""

from roofjax.methods.contract import HeightMethod, Method, OutlineMethod
from roofjax.methods.dense_models import HeightModel, OutlineModel
from roofjax.methods.loading import load_model
from roofjax.methods.models import Model
from roofjax.methods.registry import METHODS, build_method
from roofjax.methods.roof_contract import RoofMethod
from roofjax.methods.roof_models import RoofModel

__all__ = [
    "METHODS",
    "HeightMethod",
    "HeightModel",
    "Method",
    "Model",
    "OutlineMethod",
    "OutlineModel",
    "RoofMethod",
    "RoofModel",
    "build_method",
    "load_model",
]
