"""ResNet with bottleneck blocks (He et al. 2016), striding in their 3 x 3 convolutions."""

from collections.abc import Callable, Sequence

import flax.linen as nn
from jax import Array

from roofjax.nn.layers import Bottleneck, ConvNorm


class ResNet(nn.Module):
    """Returns features at strides 4, 8, 16 and 32, with 4, 8, 16 and 32 times `width` channels.

    Attributes:
      blocks: blocks in each stage. The default is ResNet-50's.
      width: channels of the stem.
    """

    blocks: tuple[int, ...] = (3, 4, 6, 3)
    width: int = 64

    @nn.compact
    def __call__(
        self, image: Array, train: bool = False, after: Sequence[Callable[[Array], Array]] = ()
    ) -> list[Array]:
        """`after` holds a layer to end each stage with."""
        x = ConvNorm(self.width, 7, 2, name="stem")(image, train)
        x = nn.max_pool(x, (3, 3), (2, 2), ((1, 1), (1, 1)))
        levels = []
        for stage, count in enumerate(self.blocks):
            for block in range(count):
                stride = 2 if stage and not block else 1
                x = Bottleneck(self.width * 2**stage, stride, name=f"stage{stage + 1}_block{block}")(x, train)
            x = after[stage](x) if after else x
            levels.append(x)
        return levels
