"""3DCentripetalNet (Li et al. 2023): footprints and building heights from one image."""

from roofjax.methods.centripetal.method import CentripetalMethod
from roofjax.methods.centripetal.model import CentripetalNet

__all__ = ["CentripetalMethod", "CentripetalNet"]
