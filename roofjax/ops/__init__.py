"""Pure JAX array functions. Images are NHWC."""

from roofjax.ops.convolution import depthwise_conv
from roofjax.ops.peaks import local_maxima
from roofjax.ops.resampling import average_pool, box_mean, depth_to_space, upsample

__all__ = ["average_pool", "box_mean", "depth_to_space", "depthwise_conv", "local_maxima", "upsample"]
