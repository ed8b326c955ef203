"""Pure JAX array functions. Images are NHWC."""

from roofjax.ops.convolution import depthwise_conv
from roofjax.ops.hough_space import hough, inverse_hough
from roofjax.ops.peaks import local_maxima, top_peaks
from roofjax.ops.resampling import average_pool, box_mean, depth_to_space, max_pool, upsample
from roofjax.ops.sampling import bilinear_sample, deformable_attention

__all__ = [
    "average_pool",
    "bilinear_sample",
    "box_mean",
    "deformable_attention",
    "depth_to_space",
    "depthwise_conv",
    "hough",
    "inverse_hough",
    "local_maxima",
    "max_pool",
    "top_peaks",
    "upsample",
]
