"""Roof-Former (Zhao, chapter 5): HEAT with a pyramid transformer, a segmentation branch and feature fusion."""

from roofjax.methods.roof_former.method import RoofFormerMethod
from roofjax.methods.roof_former.model import RoofFormer

__all__ = ["RoofFormer", "RoofFormerMethod"]
