"""HiSup's hierarchical supervision."""

import dataclasses
from collections.abc import Mapping

import jax.numpy as jnp
from jax import Array

from roofjax import losses


@dataclasses.dataclass(frozen=True)
class Loss:
    """The weighted sum of HiSup's five terms. The default weights are the authors'.

    Attributes:
      coarse_mask: cross-entropy of the mask branch.
      mask: cross-entropy of the refined mask.
      vertices: cross-entropy of background, concave and convex.
      offsets: L1 of offsets, at true vertices.
      field: L1 of the attraction field.
      border: binary cross-entropy of the border band, for a model that has one.
      dice: Dice loss of the refined mask and of the border band. Not in the paper.
      contact: extra weight on both of those where two buildings are near. Not in the paper.
    """

    coarse_mask: float = 1.0
    mask: float = 1.0
    vertices: float = 8.0
    offsets: float = 0.25
    field: float = 0.1
    border: float = 1.0
    dice: float = 0.0
    contact: float = 0.0

    def __call__(self, outputs: Mapping[str, Array], batch: Mapping[str, Array]) -> tuple[Array, dict[str, Array]]:
        """The total, and each unweighted term with `small_ratio`, the feedback for dynamic scale training."""
        valid = batch["weight"]
        emphasis = valid * (1 + self.contact * batch.get("contact", 0.0))
        mask = jnp.stack([1 - batch["mask"], batch["mask"]], axis=-1)
        pixels = {
            "coarse_mask": (losses.cross_entropy(outputs["coarse_mask"], mask), valid),
            "mask": (losses.cross_entropy(outputs["mask"], mask), emphasis),
            "vertices": (losses.cross_entropy(outputs["vertices"], batch["vertices"]), valid),
            "offsets": (losses.l1(outputs["offsets"], batch["offsets"]), valid * (batch["vertices"] > 0)),
            "field": (losses.l1(outputs["field"], batch["field"]), valid * batch["has_field"][:, None, None]),
        }
        regions = [(outputs["mask"][..., 1] - outputs["mask"][..., 0], batch["mask"])]
        if "border" in outputs:
            pixels["border"] = losses.binary_cross_entropy(outputs["border"][..., 0], batch["border"]), emphasis
            regions.append((outputs["border"][..., 0], batch["border"]))

        terms = {name: losses.masked_mean(*pair) for name, pair in pixels.items()}
        if self.dice:
            # Pooled over the batch: a crop with one corner of a shed must not count as much as a street.
            pooled = [[x.reshape(-1, valid.shape[-1]) for x in (*pair, valid > 0.5)] for pair in regions]
            terms["dice"] = jnp.stack([losses.dice(*arrays) for arrays in pooled]).sum()
        total = jnp.stack([getattr(self, name) * value for name, value in terms.items()]).sum()
        shares = [
            getattr(self, name) * loss * where / jnp.maximum(where.sum(), 1) for name, (loss, where) in pixels.items()
        ]
        return total, terms | {"small_ratio": losses.small_object_ratio(jnp.stack(shares).sum(0), batch["areas"])}
