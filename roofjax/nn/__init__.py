"""Flax layers and backbones. A backbone maps [N, H, W, 3] to features at strides 4, 8, 16 and so on."""

from roofjax.nn.backbones import BACKBONES
from roofjax.nn.efficientnet import EfficientNetLite0
from roofjax.nn.hrnet import HRNet

__all__ = ["BACKBONES", "EfficientNetLite0", "HRNet"]
