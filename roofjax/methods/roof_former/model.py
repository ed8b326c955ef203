"""What Roof-Former adds to HEAT's network (Zhao, section 5.2.2)."""

from collections.abc import Mapping, Sequence

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array

from roofjax.methods.heat import HEAT
from roofjax.methods.heat.corners import CELL
from roofjax.nn.layers import ConvNorm, dense
from roofjax.ops import average_pool, bilinear_sample, upsample

_BOTTLENECK = 4
# A candidate is suppressed unless the mask is at least this high somewhere within two cells of it.
_ON_ROOF, _REACH = 0.25, 5


class _Context(nn.Module):
    """Two point-wise convolutions round a bottleneck (eq. 5.1)."""

    @nn.compact
    def __call__(self, x: Array, train: bool) -> Array:
        y = ConvNorm(x.shape[-1] // _BOTTLENECK, 1, name="squeeze")(x, train)
        return ConvNorm(x.shape[-1], 1, activation=None, name="expand")(y, train)


class AttentionFusion(nn.Module):
    """AFFM: M x + (1 - M) y, where M comes from the local and the global channel context of x + y (eq. 5.2, 5.3)."""

    @nn.compact
    def __call__(self, x: Array, y: Array, train: bool = False) -> Array:
        both = x + y
        context = _Context(name="local")(both, train) + _Context(name="global")(both.mean((1, 2), keepdims=True), train)
        share = nn.sigmoid(context)
        return share * x + (1 - share) * y


class RoofFormer(HEAT):
    """With `backbone`, two switches give the rows of Table 5.1. Its outputs also have `mask_logits` [N, H/4, W/4].

    Attributes:
      segmentation: whether a branch segments the roof. Its features are added to those of corners and of edges, and
        its mask suppresses corners and edges away from the roof.
      affm: whether those features are fused by attention instead of added.
      mask_width: channels inside the branch.
    """

    backbone: str = "fpt"
    strides: tuple[int, ...] = (4, 8, 16, 32)
    segmentation: bool = True
    affm: bool = True
    mask_width: int = 256

    def side_branch(self, levels: Sequence[Array], train: bool) -> dict[str, Array]:
        if not self.segmentation:
            return {}
        x = dense(self.mask_width, name="mask_lateral0")(levels[-1])
        for index, level in enumerate(levels[-2::-1], 1):
            x = upsample(x, 2) + dense(self.mask_width, name=f"mask_lateral{index}")(level)
        x = ConvNorm(self.width, name="mask_conv2")(ConvNorm(self.mask_width, name="mask_conv1")(x, train), train)
        return {"mask_features": x, "mask_logits": dense(1, name="mask_out")(x)[..., 0].astype(jnp.float32)}

    def guide(self, features: Array, side: Mapping[str, Array], train: bool, name: str) -> Array:
        if not side:
            return features
        mask = average_pool(side["mask_features"], side["mask_features"].shape[1] // features.shape[1])
        return AttentionFusion(name=name)(features, mask, train) if self.affm else features + mask

    def allowed(self, points: Array, side: Mapping[str, Array]) -> Array:
        if not side:
            return super().allowed(points, side)
        near = nn.max_pool(jax.nn.sigmoid(side["mask_logits"])[..., None], (_REACH, _REACH), padding="SAME")
        inside = jnp.clip(points / CELL, 0.5, jnp.array(near.shape[2:0:-1]) - 0.5)
        return bilinear_sample(near, inside)[..., 0] >= _ON_ROOF
