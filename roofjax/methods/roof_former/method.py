"""Roof-Former's loss, and Roof-Former behind the common contract."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from jax import Array

from roofjax.data.example import Example
from roofjax.errors import InputError
from roofjax.geometry.graphs import faces
from roofjax.geometry.pixels import draw
from roofjax.losses import binary_cross_entropy
from roofjax.methods.contract import check_at_least
from roofjax.methods.heat import method as heat
from roofjax.methods.heat.corners import CELL
from roofjax.methods.roof_former.model import RoofFormer
from roofjax.ops import average_pool


@dataclasses.dataclass(frozen=True)
class Loss(heat.Loss):
    """HEAT's terms, and the mask's cross-entropy, summed over its cells.

    Attributes:
      mask: the weight of that term. The paper gives none, so it is the corner term's.
    """

    mask: float = 0.05

    def __call__(self, outputs: Mapping[str, Array], batch: Mapping[str, Array]) -> dict[str, Array]:
        terms = super().__call__(outputs, batch)
        if "mask_logits" in outputs:
            covered = average_pool(batch["mask"][..., None].astype(float), CELL)[..., 0]
            terms["mask"] = self.mask * binary_cross_entropy(outputs["mask_logits"], covered).sum((1, 2)).mean()
        return terms


class RoofFormerMethod(heat.HEATMethod):
    """Roof-Former, with the fields of `RoofFormer` as the config's `model` section and those of `Loss` as `loss`."""

    network = RoofFormer
    criterion = Loss

    def __init__(self, config: Mapping[str, Any]) -> None:
        super().__init__(config)
        check_at_least("model", config["model"], mask_width=1)
        if config["model"]["affm"] and not config["model"]["segmentation"]:
            raise InputError("Config key model.affm has nothing to fuse without model.segmentation. Turn both off.")

    def targets(self, example: Example) -> dict[str, np.ndarray]:
        return super().targets(example) | {"mask": draw(faces(example.roof_graph), example.shape) > 0}
