"""A network that tells building from background, and its weighted loss."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import ndimage

from roofjax import losses
from roofjax.data.example import Example
from roofjax.errors import check_choice
from roofjax.geometry.pixels import draw
from roofjax.geometry.polygonize import OutlineMaps, Polygonizer
from roofjax.methods.contract import OutlineMethod, Terms, check_at_least, fields
from roofjax.nn import BACKBONES
from roofjax.nn.necks import NECKS
from roofjax.ops import upsample


class Segmenter(nn.Module):
    """Returns `mask`: [N, H, W] logits of being a building. The defaults are HRNetV2-W48.

    Attributes:
      backbone: a name in `roofjax.nn.BACKBONES`.
      neck: "concat", which is HRNetV2's head, "higher" or "pyramid".
      width: channels of a neck other than "concat".
    """

    backbone: str = "hrnet_w48"
    neck: str = "concat"
    width: int = 32

    @nn.compact
    def __call__(self, image: Array, train: bool = False) -> dict[str, Array]:
        levels = BACKBONES[self.backbone](name="backbone")(image, train)
        x = NECKS[self.neck](2 if self.neck == "concat" else self.width, name="neck")(levels, train)
        if self.neck != "concat":
            x = nn.Dense(2, dtype=x.dtype, name="classify")(x)
        # A softmax of two classes is the sigmoid of their difference.
        return {"mask": upsample((x[..., 1:] - x[..., :1]).astype(jnp.float32), 4)[..., 0]}


@dataclasses.dataclass(frozen=True)
class Loss:
    """Cross-entropy under the weights of Wu, eq. 2.1.

    Attributes:
      building_weight: the weight of building pixels. 0 measures it: background pixels per building pixel in training.
      boundary_weight: extra weight on a boundary.
      sigma: the width of the boundary band, in pixels.
      cross_entropy: the weight of the whole weighted cross-entropy.
      jaccard: the weight of the Jaccard loss, with which He, chapter 3, trains the same network instead.
    """

    building_weight: float = 0.0
    boundary_weight: float = 10.0
    sigma: float = 5.0
    cross_entropy: float = 1.0
    jaccard: float = 0.0


def boundary_distance(labels: np.ndarray) -> np.ndarray:
    """[H, W]: pixels to the nearest pixel beside a change of label; infinite if there is none."""
    edge = ndimage.maximum_filter(labels, footprint=_CROSS) != ndimage.minimum_filter(labels, footprint=_CROSS)
    return (ndimage.distance_transform_edt(~edge) if edge.any() else np.full(labels.shape, np.inf)).astype(np.float32)


_CROSS = ndimage.generate_binary_structure(2, 1)


class TALMethod(OutlineMethod):
    """Reads the config's `model`, `loss` and `decode` sections."""

    labels = ("polygons",)
    module: Segmenter

    def __init__(self, config: Mapping[str, Any]) -> None:
        self.module, self.weights = Segmenter(**config["model"]), Loss(**config["loss"])
        self.polygonizer = Polygonizer(**config["decode"])
        check_choice("model.backbone", self.module.backbone, BACKBONES)
        check_choice("model.neck", self.module.neck, NECKS)
        check_at_least("loss", config["loss"], building_weight=0, boundary_weight=0, sigma=0.1)

    @classmethod
    def defaults(cls) -> dict[str, dict[str, Any]]:
        decode = dataclasses.asdict(Polygonizer(tolerance=0.75, min_turn=0.0))
        return {"model": fields(Segmenter), "loss": dataclasses.asdict(Loss()), "decode": decode}

    def survey(self, examples: Iterable[Example]) -> None:
        if not self.weights.building_weight:
            areas = [(sum(p.area for p in example.polygons or ()), example.valid_mask.sum()) for example in examples]
            built, whole = np.sum(areas, axis=0)
            self.weights = dataclasses.replace(self.weights, building_weight=(whole - built) / built if built else 1.0)

    def targets(self, example: Example) -> dict[str, np.ndarray]:
        labels = draw(example.polygons or (), example.shape)
        return {"mask": labels > 0, "distance": boundary_distance(labels)}

    def loss(self, outputs: Mapping[str, Array], batch: Mapping[str, Array]) -> tuple[Array, Terms]:
        options, logits, true = self.weights, outputs["mask"], batch["mask"].astype(jnp.float32)
        weights = losses.topography_weights(
            batch["mask"],
            batch["distance"],
            building_weight=options.building_weight or 1.0,
            boundary_weight=options.boundary_weight,
            sigma=options.sigma,
        )
        pooled = (x.reshape(-1, x.shape[-1]) for x in (logits, true, batch["valid"]))
        terms = {
            "cross_entropy": losses.masked_mean(losses.binary_cross_entropy(logits, true, weights), batch["valid"]),
            "jaccard": losses.jaccard(*pooled),
        }
        return options.cross_entropy * terms["cross_entropy"] + options.jaccard * terms["jaccard"], terms

    def activate(self, outputs: Mapping[str, Array]) -> dict[str, Array]:
        return {"building": jax.nn.sigmoid(outputs["mask"])}

    def maps(self, activated: Mapping[str, np.ndarray]) -> OutlineMaps:
        return OutlineMaps(activated["building"])
