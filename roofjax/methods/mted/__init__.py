"""MTED (Wu, chapter 3): one building's outline from its edges, which are detected as rotated boxes."""

from roofjax.methods.mted.method import MTEDMethod
from roofjax.methods.mted.model import MTED

__all__ = ["MTED", "MTEDMethod"]
