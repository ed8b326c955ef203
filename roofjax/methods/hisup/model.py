"""The network of HiSup (Xu et al. 2023) and HigherNet-DST (He, chapter 4)."""

import math
from collections.abc import Sequence

import flax.linen as nn
import jax.numpy as jnp
from jax import Array

from roofjax.nn import BACKBONES
from roofjax.nn.layers import Conv, ConvNorm, normal
from roofjax.nn.necks import NECKS
from roofjax.ops import average_pool, box_mean, depth_to_space, upsample

FEATURE_STRIDE = 4


class _Branch(nn.Module):
    widths: Sequence[int]
    separable: bool

    @nn.compact
    def __call__(self, x: Array, train: bool) -> Array:
        for index, width in enumerate(self.widths):
            x = ConvNorm(width, separable=self.separable, name=f"conv{index}")(x, train)
        return x


class _Gate(nn.Module):
    """Efficient channel attention: the attraction field's features reweight another branch's channels."""

    window: int

    @nn.compact
    def __call__(self, field: Array, x: Array, train: bool) -> Array:
        channels = x.shape[-1]
        pooled = box_mean(field + x, self.window) if self.window else (field + x).mean((1, 2), keepdims=True)
        size = int((math.log2(channels) + 1) / 2) | 1
        kernel = self.param("kernel", normal(size**-0.5), (size,))
        # The convolution along the channels, as a banded matrix.
        band = sum(kernel[i] * jnp.eye(channels, k=size // 2 - i) for i in range(size))
        gate = nn.sigmoid(pooled @ jnp.asarray(band, x.dtype))
        return x + ConvNorm(channels, 1, name="out")(x * gate, train)


class _Output(nn.Module):
    """A last convolution that starts out predicting `prior`, for each of `subpixel`² positions in a cell."""

    prior: Sequence[float]
    subpixel: int
    size: int = 1

    @nn.compact
    def __call__(self, x: Array) -> Array:
        bias = jnp.tile(jnp.asarray(self.prior), self.subpixel**2)
        conv = Conv(
            len(bias),
            self.size,
            bias=True,
            kernel_init=normal(0.01),
            bias_init=nn.initializers.constant(bias),
            name="conv",
        )
        return conv(x)


class HiSup(nn.Module):
    """Predicts a building mask, vertices with their offsets, and an attraction field. The defaults are HiSup's.

    Attributes:
      backbone: a name in `roofjax.nn.BACKBONES`.
      neck: "concat" (HRNetV2), "higher" (HigherHRNet) or "pyramid".
      width: channels of the shared features and of the mask refinement.
      branch_width: channels of the mask, vertex and field branches; 0 takes `width`.
      output_stride: input pixels per output cell: 4, or 1 for HigherNet-DST's full-resolution targets.
      subpixel: predict this many outputs along each side of a stride-4 cell, rather than interpolate.
      attention_window: side of the channel attention's pooling window, in stride-4 cells (odd). With 0 it pools
        the whole image, which ties each pixel's result to its tile.
      borders: also predict a band along every outline, which separates touching buildings.
      separable: depthwise-separable branches.
      frozen_norm: the backbone's batch statistics stay as loaded.
    """

    backbone: str = "hrnet_w48"
    neck: str = "concat"
    width: int = 256
    branch_width: int = 0
    output_stride: int = 4
    subpixel: int = 1
    attention_window: int = 0
    borders: bool = False
    separable: bool = False
    frozen_norm: bool = False

    @nn.compact
    def __call__(self, image: Array, train: bool = False) -> dict[str, Array]:
        """Maps a normalised [N, H, W, 3] image, with sides a multiple of 32, to float32 maps at `output_stride`.

        Returns:
          `coarse_mask` and `mask`: logits of background and building, before and after refinement. `vertices`:
          logits of background, concave and convex. `offsets`: (x, y) from the cell's centre, in cells. `field`: the
          encoded attraction field. With `borders`, `border`: one logit.
        """
        levels = BACKBONES[self.backbone](name="backbone")(image, train and not self.frozen_norm)
        features = NECKS[self.neck](self.width, name="neck")(levels, train)
        width = self.branch_width or self.width
        factor = FEATURE_STRIDE // (self.subpixel * self.output_stride)

        def branch(name: str, x: Array, widths: Sequence[int] = (width,) * 3) -> Array:
            return _Branch(widths, self.separable, name=f"{name}_branch")(x, train)

        def predict(name: str, x: Array, prior: Sequence[float]) -> Array:
            if not self.separable:
                x = Conv(width // 4, bias=True, name=f"{name}_hidden")(x)
            # Enlarged before the last non-linearity: enlarged logits could only peak at a cell's centre.
            x = upsample(x, factor)
            return _Output(prior, self.subpixel, name=f"{name}_output")(x if self.separable else nn.relu(x))

        field_features = branch("field", features)
        mask_features = _Gate(self.attention_window, name="mask_gate")(field_features, branch("mask", features), train)
        vertex_features = branch("vertex", features)
        vertex_features = _Gate(self.attention_window, name="vertex_gate")(field_features, vertex_features, train)
        field = predict("field", field_features, (0.0, 0.0))
        feedback = branch("feedback", average_pool(field, factor), (width // 2, width // 2, width))
        refined = branch("refine", jnp.concatenate([features, feedback], axis=-1), (self.width,) * 2)

        size = 1 if self.separable else 3
        outputs = {
            "coarse_mask": predict("coarse_mask", mask_features, (0.0, -1.0)),
            "mask": upsample(_Output((0.0, -1.0), self.subpixel, size, name="mask_output")(refined), factor),
            "vertices": predict("vertex", vertex_features, (0.0, -6.0, -6.0)),
            "offsets": predict("offset", features, (0.0, 0.0)),
            "field": field,
        }
        if self.borders:
            outputs["border"] = upsample(_Output((-2.0,), self.subpixel, size, name="border_output")(refined), factor)
        outputs = {name: depth_to_space(x.astype(jnp.float32), self.subpixel) for name, x in outputs.items()}
        return outputs | {"offsets": nn.sigmoid(outputs["offsets"]) - 0.5}
