"""A backbone of one layer, and sizes of the methods, that compile in moments."""

import flax.linen as nn

from roofjax.nn.layers import ConvNorm


class Tiny(nn.Module):
    @nn.compact
    def __call__(self, image, train):
        return [ConvNorm(8, 5, 4)(image, train)]


_HEAT = {
    "model.backbone": "tiny",
    "model.neck": "",
    "model.strides": (4,),
    "model.width": 8,
    "model.heads": 2,
    "model.feed_forward": 8,
    "model.edge_points": 2,
    "model.decoder_layers": 1,
    "model.corner_widths": (4,),
}
_RSGNN = {
    "model.width": 8,
    "model.stem_blocks": 0,
    "model.depth": 1,
    "model.hough_width": 2,
    "model.hough_angles": 4,
    "model.line_width": 4,
    "model.line_points": 8,
    "model.graph_width": 8,
    "model.graph_layers": 1,
}
_COMMON = {"data.crop": 64, "backbone_weights": "", "optimizer.frozen": "", "data.sources": "generated_roofs/tiny"}
TINY_ROOFS = {
    "heat": _COMMON | _HEAT,
    "roof_former": _COMMON | _HEAT | {"model.mask_width": 4},
    "rsgnn": _COMMON | _RSGNN,
}
TINY_UDA = {
    "num_steps": 4,
    "batch_size": 2,
    "data.sources": "generated_towns/tiny",
    "model.backbone": "tiny",
    "model.decoder_widths": (4,),
    "model.generator_width": 2,
    "model.generator_blocks": 1,
    "model.discriminator_width": 2,
    "model.patches": 8,
    "model.patch_width": 4,
    "stages.translate": 1,
    "stages.estimate": 1,
    "optimizer.warmup_steps": 0,
}
