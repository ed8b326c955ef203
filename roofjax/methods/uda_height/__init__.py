"""Semantic-aware unsupervised domain adaptation for heights (Zhao, chapter 6)."""

from roofjax.methods.uda_height.method import UDAHeightMethod
from roofjax.methods.uda_height.model import UDAHeight

__all__ = ["UDAHeight", "UDAHeightMethod"]
