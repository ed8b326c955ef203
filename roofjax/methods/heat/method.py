"""HEAT's loss, and HEAT behind the common contract."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar

import flax.linen as nn
import numpy as np
from jax import Array

from roofjax.data.example import Example
from roofjax.errors import InputError, check_choice
from roofjax.losses import balanced_cross_entropy
from roofjax.methods.contract import check_at_least
from roofjax.methods.heat.corners import corner_heat
from roofjax.methods.heat.model import HEAT
from roofjax.methods.roof_contract import RoofMethod
from roofjax.nn import BACKBONES
from roofjax.nn.necks import NECKS


@dataclasses.dataclass(frozen=True)
class Loss:
    """Four cross-entropies (Foss, eq. 3), each summed over an image's pixels or candidates and averaged over images.

    Attributes:
      corners: the weight of the corner term.
      corner_sigma: the width of a corner's Gaussian, in pixels.
      on_corner: the weight of pixels whose target is over a half.
      false_edge: the weight of candidates that are not edges.
    """

    corners: float = 0.05
    corner_sigma: float = 2.0
    on_corner: float = 10.0
    false_edge: float = 0.33

    def __call__(self, outputs: Mapping[str, Array], batch: Mapping[str, Array]) -> dict[str, Array]:
        pixels = balanced_cross_entropy(outputs["corner_logits"], batch["heat"], positive=self.on_corner)
        terms = {"corners": self.corners * pixels.sum((1, 2)).mean()}
        for name in ("filter", "image_decoder", "geometry_decoder"):
            stage = name.rpartition("_")[2]
            labels, mask = outputs[f"{stage}_labels"], outputs[f"{stage}_mask"]
            terms[name] = balanced_cross_entropy(outputs[name], labels, mask, negative=self.false_edge).sum(1).mean()
        return terms


class HEATMethod(RoofMethod):
    """HEAT, with the fields of `HEAT` as the config's `model` section and those of `Loss` as its `loss`."""

    network: ClassVar[type[nn.Module]] = HEAT
    criterion: ClassVar[type] = Loss

    def __init__(self, config: Mapping[str, Any]) -> None:
        super().__init__(config)
        model = config["model"]
        check_choice("model.backbone", model["backbone"], BACKBONES)
        check_choice("model.neck", model["neck"], ["", *NECKS])
        check_at_least("model", model, width=8, heads=1, feed_forward=1, points=1, edge_points=1, neck_width=1)
        check_at_least("model", model, encoder_layers=1, decoder_layers=1, peak_window=3)
        check_at_least("loss", config["loss"], corner_sigma=0.5)
        if model["width"] % 8 or model["width"] % model["heads"]:
            raise InputError("Config key model.width does not divide evenly. Give a multiple of 8 and of model.heads.")
        if not 1 <= len(model["corner_widths"]) <= 3:
            raise InputError("Config key model.corner_widths is for strides 4, 2 and 1. Give one to three widths.")
        if model["peak_window"] % 2 == 0:
            raise InputError("Config key model.peak_window has no centre. Give an odd number.")

    def targets(self, example: Example) -> dict[str, np.ndarray]:
        heat = corner_heat(example.roof_graph.corners, example.shape, self._loss.corner_sigma)
        return super().targets(example) | {"heat": heat}
