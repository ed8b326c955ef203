"""The methods, and trained models of them."""

from roofjax.methods.contract import Method
from roofjax.methods.models import Model, load_model
from roofjax.methods.registry import METHODS, build_method

__all__ = ["METHODS", "Method", "Model", "build_method", "load_model"]
