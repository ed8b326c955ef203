"""A backbone of one layer, which compiles in moments."""

import flax.linen as nn

from roofjax.nn.layers import ConvNorm


class Tiny(nn.Module):
    @nn.compact
    def __call__(self, image, train):
        return [ConvNorm(8, 5, 4)(image, train)]
