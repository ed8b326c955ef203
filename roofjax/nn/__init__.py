"""Flax layers and backbones. A backbone maps [N, H, W, 3] to features at strides 4, 8, 16 and so on."""

from roofjax.nn.attention import DeformableAttention
from roofjax.nn.backbones import BACKBONES
from roofjax.nn.efficientnet import EfficientNetLite0
from roofjax.nn.hrnet import HRNet
from roofjax.nn.internimage import InternImage
from roofjax.nn.pyramid_transformer import PyramidTransformer
from roofjax.nn.resnet import ResNet

__all__ = [
    "BACKBONES",
    "DeformableAttention",
    "EfficientNetLite0",
    "HRNet",
    "InternImage",
    "PyramidTransformer",
    "ResNet",
]
