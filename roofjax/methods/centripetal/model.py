"""3DCentripetalNet's network (Li, sections 3.1 to 3.3)."""

import flax.linen as nn
import jax.numpy as jnp
from jax import Array

from roofjax.errors import InputError
from roofjax.nn import BACKBONES
from roofjax.nn.attention import cell_centres
from roofjax.nn.layers import Conv, ConvNorm, dense
from roofjax.nn.unet import Contracting, Expanding, skips
from roofjax.ops import bilinear_sample, upsample

UNET = "unet"
# Shifts are tens of pixels and heights are metres, so the last layer's outputs are counted in tens.
_UNIT = 10.0
_LOW_WIDTH = 4


class Decoupling(nn.Module):
    """The high frequencies of a [N, H, W, 1] height map: the map, less itself warped by a learnt flow (eq. 2, 3)."""

    @nn.compact
    def __call__(self, heights: Array, train: bool = False) -> Array:
        low = heights
        for index in range(2):
            low = ConvNorm(_LOW_WIDTH, stride=2, name=f"down{index}")(low, train)
        flow = Conv(2, bias=True, name="flow")(jnp.concatenate([upsample(low, 4), heights], axis=-1)).astype(
            jnp.float32
        )
        return heights - bilinear_sample(heights, cell_centres(*heights.shape[1:3]) + flow)


class CentripetalNet(nn.Module):
    """The defaults are the paper's.

    Attributes:
      backbone: "unet" for the U-Net's own encoder, or a key of `BACKBONES`.
      width: channels at the top of that encoder.
      decoder_widths: channels after each step up. If the steps stop short of the image's size, outputs are enlarged.
      planar: whether to learn the shifts along x and y. Without them there are no instance heights.
      decoupling: whether the features for corners are enhanced by the heights' high frequencies, or by the heights.
    """

    backbone: str = UNET
    width: int = 64
    decoder_widths: tuple[int, ...] = (512, 256, 128, 64)
    planar: bool = True
    decoupling: bool = True

    @nn.compact
    def __call__(self, image: Array, train: bool = False) -> dict[str, Array]:
        """Returns `heights` and `corners` (logits) as [N, H, W], and with `planar`, `shifts` [N, H, W, 2] in pixels."""
        own = self.backbone == UNET
        levels = (Contracting(self.width, name="backbone") if own else BACKBONES[self.backbone](name="backbone"))(
            image, train
        )
        x, steps = levels[-1], len(self.decoder_widths)
        stride = (image.shape[1] // x.shape[1]) >> steps
        if not 1 <= stride <= 4:
            raise InputError(
                "Config key model.decoder_widths must step up to a stride of 4, 2 or 1. Change its length."
            )
        for index, (width, skip) in enumerate(zip(self.decoder_widths, skips(levels, steps), strict=True)):
            x = Expanding(width, name=f"up{index}")(x, skip, train)
        shift = dense(3 if self.planar else 1, name="shift", std=0.01)(x)
        x += x * (Decoupling(name="decoupling")(shift[..., -1:], train) if self.decoupling else shift[..., -1:])
        corners = dense(1, name="corner", bias=-5.0)(ConvNorm(x.shape[-1], name="corner_features")(x, train))
        shift, corners = (upsample(y.astype(jnp.float32), stride) for y in (shift, corners))
        outputs = {"heights": _UNIT * shift[..., -1], "corners": corners[..., 0]}
        return outputs | ({"shifts": _UNIT * shift[..., :2]} if self.planar else {})
