"""HRNetV2 (Wang et al. 2020): parallel streams at four resolutions that keep exchanging features."""

import flax.linen as nn
from jax import Array

from roofjax.nn.layers import BasicBlock, Bottleneck, ConvNorm
from roofjax.ops import upsample
from roofjax.ops.compiling import stored


class _Exchange(nn.Module):
    """Residual blocks on each stream, then every stream summed into every other."""

    blocks: int
    nearest: bool

    @nn.compact
    def __call__(self, streams: list[Array], train: bool) -> list[Array]:
        for block in range(self.blocks):
            streams = [BasicBlock(name=f"stream{i}_block{block}")(x, train) for i, x in enumerate(streams)]
        fused = []
        for target, total in enumerate(streams):
            width = total.shape[-1]
            for source, x in enumerate(streams):
                name = f"from{source}_to{target}"
                if source > target:
                    x, factor = ConvNorm(width, 1, activation=None, name=name)(x, train), 2 ** (source - target)
                    total += x.repeat(factor, 1).repeat(factor, 2) if self.nearest else upsample(x, factor)
                elif source < target:
                    for step in range(target - source - 1):
                        x = ConvNorm(x.shape[-1], stride=2, name=f"{name}_step{step}")(x, train)
                    total += ConvNorm(width, stride=2, activation=None, name=name)(x, train)
            fused.append(stored(nn.relu(total)))
        return fused


class HRNet(nn.Module):
    """Returns features at strides 4, 8, 16 and 32, with 1, 2, 4 and 8 times `width` channels.

    Attributes:
      width: channels of the finest stream: 18, 32 or 48 in the paper.
      stem: channels of the stem and of the first stage's bottlenecks.
      blocks: residual blocks between exchanges.
      exchanges: exchanges in the stages of two, three and four streams.
      nearest: whether exchanges enlarge by repeating cells, as the ImageNet classifier does. HRNetV2 for segmentation
        takes the same weights and interpolates.
    """

    width: int = 48
    stem: int = 64
    blocks: int = 4
    exchanges: tuple[int, ...] = (1, 4, 3)
    nearest: bool = False

    @nn.compact
    def __call__(self, image: Array, train: bool = False) -> list[Array]:
        x = ConvNorm(self.stem, stride=2, name="stem1")(image, train)
        x = ConvNorm(self.stem, stride=2, name="stem2")(x, train)
        for block in range(self.blocks):
            x = Bottleneck(self.stem, name=f"stage1_block{block}")(x, train)
        streams = [ConvNorm(self.width, name="start_stream0")(x, train)]
        for level, count in enumerate(self.exchanges, start=1):
            streams = [*streams, ConvNorm(self.width * 2**level, stride=2, name=f"start_stream{level}")(x, train)]
            for index in range(count):
                streams = _Exchange(self.blocks, self.nearest, name=f"stage{level + 1}_exchange{index}")(streams, train)
            x = streams[-1]
        return streams
