"""The topography-aware loss on a segmentation network (Wu, chapter 2)."""

from roofjax.methods.tal.method import Segmenter, TALMethod

__all__ = ["Segmenter", "TALMethod"]
