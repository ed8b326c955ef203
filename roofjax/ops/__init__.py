"""Pure JAX array functions. Images are NHWC."""

from roofjax.ops.boxes import box_iou, decode_boxes, encode_boxes, nms, rotated_iou
from roofjax.ops.convolution import depthwise_conv, recurrent_conv
from roofjax.ops.hough_space import hough, inverse_hough
from roofjax.ops.peaks import local_maxima, top_peaks
from roofjax.ops.regions import roi_align
from roofjax.ops.resampling import average_pool, box_mean, depth_to_space, max_pool, upsample
from roofjax.ops.sampling import bilinear_sample, deformable_attention, deformable_conv

__all__ = [
    "average_pool",
    "bilinear_sample",
    "box_iou",
    "box_mean",
    "decode_boxes",
    "deformable_attention",
    "deformable_conv",
    "depth_to_space",
    "depthwise_conv",
    "encode_boxes",
    "hough",
    "inverse_hough",
    "local_maxima",
    "max_pool",
    "nms",
    "recurrent_conv",
    "roi_align",
    "rotated_iou",
    "top_peaks",
    "upsample",
]
