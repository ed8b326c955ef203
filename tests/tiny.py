"""Backbones of a layer or two, and sizes of the methods, that compile in moments."""

import functools
import struct

import flax.linen as nn
from tensorboardX.proto.event_pb2 import Event

from roofjax.nn.layers import ConvNorm


class Tiny(nn.Module):
    levels: int = 1

    @nn.compact
    def __call__(self, image, train):
        found = [ConvNorm(8, 5, 4)(image, train)]
        while len(found) < self.levels:
            found.append(ConvNorm(16, 5, 2)(found[-1], train))
        return found


TINY_BACKBONES = {"tiny": Tiny, "tiny2": functools.partial(Tiny, levels=2)}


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
_TOWNS = _COMMON | {"data.sources": "generated_towns/tiny", "gsd": 0.3, "model.backbone": "tiny2"}
_HISUP = _TOWNS | {"model.backbone": "tiny", "model.neck": "concat", "model.width": 4, "model.output_stride": 4}
# Changes to each method's `small` config.
TINY = TINY_ROOFS | {
    "hisup": _HISUP,
    "highernet_dst": _HISUP | {"model.neck": "higher"},
    "tal": _TOWNS,
    "polymapper": _TOWNS
    | {"model.global_context": False, "model.width": 16, "model.skip_width": 8, "model.anchor_sizes": (0.0, 28.0)}
    | {"model.grid": 12, "model.max_vertices": 6, "model.layers": 1, "model.max_buildings": 4, "loss.regions": 2},
    "mted": _TOWNS
    | {"model.width": 16, "model.anchor_sizes": (16.0, 36.0), "model.max_edges": 6, "model.proposals": 16}
    | {"model.hidden": 64, "model.mask_layers": 1, "model.mask_size": 16},
    "box2boundary": _TOWNS
    | {"model.width": 16, "model.feed_forward": 8, "model.decoder_layers": 1, "model.queries": 4},
    "msca_rfanet": {"data.sources": "generated_towns/tiny", "data.crop": 64, "model.width": 16}
    | {"model.modules": 1, "model.blocks": 1},
    "centripetal": _TOWNS | {"model.decoder_widths": (8, 4, 4)},
    "uda_height": TINY_UDA | {"data.crop": 64, "backbone_weights": "", "optimizer.frozen": ""},
}
# With these, every batch is the same.
UNCHANGED = {"augmentation.flip": False, "augmentation.rotate": 0.0, "augmentation.zoom": 1.0}
UNCHANGED |= {"augmentation.colour": 0.0, "augmentation.focus": 0.0, "dynamic_scale.enabled": False}
# A short run of `highernet_dst/small`.
TINY_RUN = {
    "num_steps": 12,
    "batch_size": 4,
    "checkpoint_every": 4,
    "eval_every": 12,
    "log_every": 1,
    "data.sources": "generated_towns/tiny",
    "data.crop": 64,
    "model.backbone": "tiny",
    "model.neck": "concat",
    "model.width": 4,
    "model.output_stride": 4,
    "optimizer.warmup_steps": 0,
    "optimizer.schedule": "constant",
    "optimizer.learning_rate": 0.03,
    "optimizer.average": 0.5,
    "dynamic_scale.threshold": 0.7,
}


def logged(workdir):
    """Each TensorBoard tag's values by step."""
    found = {}
    for path in sorted((workdir / "logs").iterdir()):
        data = path.read_bytes()
        while data:
            (size,) = struct.unpack("<Q", data[:8])
            event, data = Event.FromString(data[12 : 12 + size]), data[16 + size :]
            for value in event.summary.value:
                found.setdefault(value.tag, {})[event.step] = (
                    value.image if value.HasField("image") else value.simple_value
                )
    return found
