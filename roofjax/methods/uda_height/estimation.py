"""The network of stage B: heights and land cover from one encoder (Zhao, section 6.2.2)."""

import math

import flax.linen as nn
import jax.numpy as jnp
from jax import Array

from roofjax.errors import InputError
from roofjax.nn import BACKBONES
from roofjax.nn.layers import ConvNorm, dense
from roofjax.nn.unet import Expanding, skips
from roofjax.ops import upsample

# Metres in which the last layer's output is counted.
_UNIT = 10.0


class CrossTaskAttention(nn.Module):
    """CAM: refines one task's features with the embeddings that agree best with the other task's (eq. 6.8 to 6.10)."""

    embeddings: int = 4

    @nn.compact
    def __call__(self, own: Array, other: Array, train: bool = False) -> Array:
        width = own.shape[-1]
        query, key, value = (
            dense(self.embeddings * width, name=name)(x).reshape(*own.shape[:-1], self.embeddings, width)
            for name, x in (("query", other), ("key", own), ("value", own))
        )
        scores = nn.softmax((query * key).sum(-1) / math.sqrt(width))
        x = jnp.concatenate([dense(width, name="out")((scores[..., None] * value).sum(-2)), own], axis=-1)
        return ConvNorm(width, 1, name="fuse2")(ConvNorm(width, name="fuse1")(x, train), train)


class Estimator(nn.Module):
    """R. Returns `heights` [N, H, W], and with `classes` above 0, their logits. See `UDAHeight`."""

    backbone: str
    widths: tuple[int, ...]
    classes: int
    embeddings: int

    @nn.compact
    def __call__(self, image: Array, train: bool = False) -> dict[str, Array]:
        levels = BACKBONES[self.backbone](name="backbone")(image, train)
        if not (stride := (image.shape[1] // levels[-1].shape[1]) >> len(self.widths)):
            raise InputError("Config key model.decoder_widths steps up beyond the image's size. Shorten it.")
        tasks = dict.fromkeys(("heights", "classes")[: 1 + bool(self.classes)], levels[-1])
        for index, (width, skip) in enumerate(zip(self.widths, skips(levels, len(self.widths)), strict=True)):
            tasks = {name: Expanding(width, name=f"{name}_up{index}")(x, skip, train) for name, x in tasks.items()}
            if self.embeddings:
                tasks = {
                    name: CrossTaskAttention(self.embeddings, name=f"{name}_attention{index}")(x, other, train)
                    for (name, x), other in zip(tasks.items(), reversed(tasks.values()), strict=True)
                }
        sizes = {"heights": 1, "classes": self.classes}
        maps = {name: dense(sizes[name], name=name, std=0.01)(x).astype(jnp.float32) for name, x in tasks.items()}
        maps = {name: upsample(x, stride) for name, x in maps.items()}
        return maps | {"heights": _UNIT * maps["heights"][..., 0]}
