"""RSGNN's loss, and RSGNN behind the common contract."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from roofjax.data.example import Example
from roofjax.errors import InputError, check_choice
from roofjax.losses import binary_cross_entropy, l1, masked_mean
from roofjax.methods.contract import check_at_least
from roofjax.methods.roof_contract import RoofMethod
from roofjax.methods.rsgnn.fields import attraction_field, junction_maps
from roofjax.methods.rsgnn.model import HOURGLASS, RSGNN, STRIDE
from roofjax.nn import BACKBONES
from roofjax.nn.necks import NECKS


@dataclasses.dataclass(frozen=True)
class Loss:
    """The terms of Zhao's eq. 4.5 to 4.7. Those on maps are summed over the stacks.

    Attributes:
      junctions: λ_msk, the weight of the junction map's cross-entropy, a mean over all cells.
      offsets: λ_off, the weight of the offsets' error, a mean over junctions.
      field: the weight of the errors of the field and of its distance's residual, means over the lines' support.
      lines: the weight of each of the two cross-entropies of candidate lines.
    """

    junctions: float = 6.0
    offsets: float = 0.4
    field: float = 1.0
    lines: float = 1.0

    def __call__(self, outputs: Mapping[str, Array], batch: Mapping[str, Array]) -> dict[str, Array]:
        def on_maps(logits: Array, offsets: Array, field: Array, residual: Array) -> dict[str, Array]:
            errors = jnp.abs(field - batch["field"])
            doubt = jnp.abs(residual - jax.lax.stop_gradient(errors[..., 0]))
            return {
                "junctions": self.junctions * binary_cross_entropy(logits, batch["junctions"].astype(float)).mean(),
                "offsets": self.offsets * masked_mean(l1(offsets, batch["offsets"]), batch["junctions"]),
                "field": self.field * masked_mean(errors.sum(-1) + doubt, batch["support"]),
            }

        maps = (outputs[name] for name in ("junction_logits", "offsets", "field", "residual"))
        terms = {name: values.sum() for name, values in jax.vmap(on_maps, 1)(*maps).items()}
        for name in ("verification", "reasoning"):
            errors = binary_cross_entropy(outputs[name], outputs["labels"].astype(float))
            terms[name] = self.lines * masked_mean(errors, outputs["line_mask"])
        return terms


class RSGNNMethod(RoofMethod):
    """RSGNN, with the fields of `RSGNN` as the config's `model` section and those of `Loss` as its `loss`."""

    network = RSGNN
    criterion = Loss
    module: RSGNN

    def __init__(self, config: Mapping[str, Any]) -> None:
        super().__init__(config)
        model = config["model"]
        check_choice("model.backbone", model["backbone"], [HOURGLASS, *BACKBONES])
        check_choice("model.neck", model["neck"], NECKS)
        check_at_least("model", model, width=4, stacks=1, depth=0, hough_width=0, hough_angles=1, reach=1)
        check_at_least("model", model, max_lines=1, max_links=1, line_width=1, line_points=4, graph_width=1)
        if model["line_points"] % 4:
            raise InputError("Config key model.line_points is pooled by fours. Give a multiple of 4.")
        if model["backbone"] == HOURGLASS and self.size % (side := STRIDE << model["depth"]):
            raise InputError(f"Config key data.crop cannot be halved model.depth times. Give a multiple of {side}.")

    @classmethod
    def defaults(cls) -> dict[str, dict[str, Any]]:
        defaults = super().defaults()
        defaults["decode"]["prune"] = False
        return defaults

    def targets(self, example: Example) -> dict[str, np.ndarray]:
        roof, shape = example.roof_graph, (example.shape[0] // STRIDE, example.shape[1] // STRIDE)
        field = attraction_field(roof.segments / STRIDE, shape, self.module.reach)
        return super().targets(example) | junction_maps(roof.corners / STRIDE, shape) | field
