"""The methods, and trained models of them."""

from roofjax.methods.contract import HeightMethod, InstanceMethod, Method, OutlineMethod, RefinerMethod, UpscaleMethod
from roofjax.methods.dense_models import HeightModel
from roofjax.methods.instance_models import RefinerModel
from roofjax.methods.loading import load_model
from roofjax.methods.models import Model, OutlineModel
from roofjax.methods.registry import METHODS, build_method
from roofjax.methods.roof_contract import RoofMethod
from roofjax.methods.roof_models import RoofModel
from roofjax.methods.upscale_models import UpscaleModel

__all__ = [
    "METHODS",
    "HeightMethod",
    "HeightModel",
    "InstanceMethod",
    "Method",
    "Model",
    "OutlineMethod",
    "OutlineModel",
    "RefinerMethod",
    "RefinerModel",
    "RoofMethod",
    "RoofModel",
    "UpscaleMethod",
    "UpscaleModel",
    "build_method",
    "load_model",
]
