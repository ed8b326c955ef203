"""EfficientNet-Lite0: EfficientNet-B0 (Tan and Le 2019) with ReLU6 and no squeeze-and-excitation.

Having no global pooling, its features depend on a pixel's neighbourhood alone.
"""

from collections.abc import Callable, Sequence

import flax.linen as nn
from jax import Array

from roofjax.nn.layers import Conv, Depthwise, batch_norm

# Blocks, kernel size, stride, expansion and output channels of each stage.
_STAGES = (
    (1, 3, 1, 1, 16),
    (2, 3, 2, 6, 24),
    (2, 5, 2, 6, 40),
    (3, 3, 2, 6, 80),
    (3, 5, 1, 6, 112),
    (4, 5, 2, 6, 192),
    (1, 3, 1, 6, 320),
)
_EPSILON = 1e-3


class _InvertedResidual(nn.Module):
    features: int
    size: int
    stride: int
    expansion: int

    @nn.compact
    def __call__(self, x: Array, train: bool) -> Array:
        y = x
        if self.expansion > 1:
            y = Conv(self.expansion * x.shape[-1], 1, name="expand")(y)
            y = nn.relu6(batch_norm(y, train, name="expand_norm", epsilon=_EPSILON))
        y = Depthwise(self.size, self.stride, name="depthwise")(y)
        y = nn.relu6(batch_norm(y, train, name="depthwise_norm", epsilon=_EPSILON))
        y = batch_norm(Conv(self.features, 1, name="project")(y), train, name="project_norm", epsilon=_EPSILON)
        return x + y if x.shape == y.shape else y


class EfficientNetLite0(nn.Module):
    """Returns the last features at each stride from 4 on.

    Attributes:
      stages: how many of the seven stages to keep. Five end at stride 16, seven at stride 32.
    """

    stages: int = 7

    @nn.compact
    def __call__(
        self, image: Array, train: bool = False, after: Sequence[Callable[[Array], Array]] = ()
    ) -> list[Array]:
        """`after` holds a layer to end each level with."""
        x = Conv(32, stride=2, padding="SAME", name="stem")(image)
        x = nn.relu6(batch_norm(x, train, name="stem_norm", epsilon=_EPSILON))
        levels: list[Array] = []
        index = 0
        for stage, (blocks, size, stride, expansion, features) in enumerate(_STAGES[: self.stages], 1):
            for block in range(blocks):
                x = _InvertedResidual(features, size, 1 if block else stride, expansion, name=f"block{index}")(x, train)
                index += 1
            if stage > 1 and (stage == self.stages or _STAGES[stage][2] > 1):
                x = after[len(levels)](x) if after else x
                levels.append(x)
        return levels
