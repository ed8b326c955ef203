"""Backbones by the name that a config gives them."""

import functools
from collections.abc import Callable

import flax.linen as nn

from roofjax.nn.efficientnet import EfficientNetLite0
from roofjax.nn.hrnet import HRNet
from roofjax.nn.internimage import InternImage
from roofjax.nn.pyramid_transformer import PyramidTransformer
from roofjax.nn.resnet import ResNet

BACKBONES: dict[str, Callable[..., nn.Module]] = {
    "hrnet_w18": functools.partial(HRNet, width=18),
    "hrnet_w32": functools.partial(HRNet, width=32),
    "hrnet_w48": functools.partial(HRNet, width=48),
    "hrnet_small": functools.partial(HRNet, width=12, stem=16, blocks=1, exchanges=(1, 1, 1)),
    "efficientnet_lite0": EfficientNetLite0,
    "efficientnet_lite0_s16": functools.partial(EfficientNetLite0, stages=5),
    "resnet50": ResNet,
    "resnet101": functools.partial(ResNet, blocks=(3, 4, 23, 3)),
    "resnet152": functools.partial(ResNet, blocks=(3, 8, 36, 3)),
    "resnet_narrow": functools.partial(ResNet, blocks=(1, 2, 2), width=16),
    "resnet_small": functools.partial(ResNet, blocks=(1, 1, 1), width=8),
    "internimage_t": InternImage,
    "internimage_s": functools.partial(InternImage, width=80, blocks=(4, 4, 21, 4), post_norm=True),
    "internimage_narrow": functools.partial(InternImage, width=24, blocks=(1, 1, 2), group=24, expansion=2),
    "fpt": PyramidTransformer,
    "fpt_small": functools.partial(
        PyramidTransformer, widths=(32, 48, 96, 128), layers=(1, 1, 1, 1), expansions=(2, 2, 2, 2), pool=4, local=True
    ),
}
