"""Box2Boundary behind the common contract: matching by box projection, and level-set evolution."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from roofjax import losses
from roofjax.data.example import Example
from roofjax.errors import InputError, check_choice
from roofjax.geometry.pixels import trace
from roofjax.geometry.polygonize import Polygonizer
from roofjax.geometry.types import Building
from roofjax.methods.box2boundary.model import STRIDE, Box2Boundary
from roofjax.methods.contract import InstanceMethod, Terms, check_at_least, fields, padded
from roofjax.methods.roof_contract import take
from roofjax.nn import BACKBONES
from roofjax.ops import average_pool, upsample

# Pixels. Thinner pieces of boxes, at the edge of a crop, are not learnt, and smaller pieces of masks are dropped.
_THINNEST, _SMALLEST = 3, 16


def box_masks(boxes: Array, height: int, width: int) -> Array:
    """[..., height, width]: the share of each cell that [..., 4] boxes, in cells, cover."""
    x, y = (
        jnp.clip(
            jnp.minimum(boxes[..., i + 2, None], jnp.arange(n) + 1) - jnp.maximum(boxes[..., i, None], jnp.arange(n)),
            0,
            1,
        )
        for i, n in enumerate((width, height))
    )
    return y[..., :, None] * x[..., None, :]


def _standardised(x: Array) -> Array:
    return (x - x.mean((1, 2), keepdims=True)) / jnp.sqrt(x.var((1, 2)).mean(-1) + 1e-4)[:, None, None, None]


@dataclasses.dataclass(frozen=True)
class Loss:
    """He, section 5.2.7. The first two also weigh the cost of matching (eq. 5.1).

    Attributes:
      classes: the weight of the cross-entropy of each query's class.
      projection: of the Dice loss between the shadows of a mask and its box.
      level_set: of the three terms below together.
      image: the region energy on the image.
      deep: the region energy on deep features.
      consistency: local consistency.
      no_object: the weight of a query that stands for no building, against 1.
      iterations: rounds of diffusion for local consistency.
    """

    classes: float = 2.0
    projection: float = 5.0
    level_set: float = 1.0
    image: float = 0.05
    deep: float = 1.0
    consistency: float = 0.2
    no_object: float = 0.1
    iterations: int = 10

    def match(self, classes: Array, masks: Array, boxes: Array, real: Array) -> Array:
        """[G]: the query of each of [G, H, W] boxes that costs least in all, among [Q] classes and [Q, H, W] masks."""
        cost = self.projection * losses.box_projection(masks, boxes[:, None]) - self.classes * jax.nn.sigmoid(classes)
        box, query = optax.assignment.hungarian_algorithm(jnp.where(real[:, None], jnp.nan_to_num(cost), 0))
        return query[jnp.argsort(box)]

    def __call__(self, outputs: Mapping[str, Array], batch: Mapping[str, Array]) -> tuple[Array, Terms]:
        classes, masks, real = outputs["classes"], jax.nn.sigmoid(outputs["masks"]), batch["box_mask"]
        boxes = box_masks(batch["boxes"] / STRIDE, *masks.shape[-2:])
        match = jax.vmap(jax.vmap(self.match), (0, 0, None, None))
        chosen = match(*jax.lax.stop_gradient((classes, masks)), boxes, real)
        wanted = (jax.nn.one_hot(chosen, classes.shape[-1]) * real[..., None]).sum(-2)
        masks = jax.vmap(take)(masks, chosen)
        image = _standardised(average_pool(batch["image"].astype(jnp.float32), STRIDE))
        last = masks[-1]
        objects = {
            "projection": self.projection * losses.box_projection(masks, boxes).mean(0),
            "image": self.level_set * self.image * losses.level_set_energy(last, image, boxes),
            "deep": self.level_set * self.deep * losses.level_set_energy(last, _standardised(outputs["deep"]), boxes),
            "consistency": self.level_set
            * self.consistency
            * losses.local_consistency(last, image, boxes, iterations=self.iterations),
        }
        terms = {name: losses.masked_mean(values, real) for name, values in objects.items()}
        errors = losses.binary_cross_entropy(classes, wanted)
        terms["classes"] = self.classes * losses.masked_mean(errors, jnp.where(wanted > 0, 1, self.no_object))
        areas = (batch["boxes"][..., 2:] - batch["boxes"][..., :2]).prod(-1) * real
        small = losses.small_object_ratio(sum(objects.values(), jnp.zeros(())), areas)
        return sum(terms.values(), jnp.zeros(())), terms | {"small_ratio": small, "overflow": batch["overflow"].sum()}


class Box2BoundaryMethod(InstanceMethod):
    """Reads the config's `model`, `loss` and `decode` sections, and `data.crop`."""

    labels = ("boxes",)
    module: Box2Boundary

    def __init__(self, config: Mapping[str, Any]) -> None:
        self.module, self._loss = Box2Boundary(**config["model"]), Loss(**config["loss"])
        self.size, self._decode = config["data"]["crop"], config["decode"]
        self.min_mean_score = self._decode["min_mean_score"]
        self._polygonizer = Polygonizer(tolerance=self._decode["tolerance"], min_turn=0.0)
        check_choice("model.backbone", self.module.backbone, BACKBONES)
        check_at_least("model", config["model"], queries=1, width=8, heads=1)
        check_at_least("decode", self._decode, tolerance=0.1, min_score=1e-6)
        if self.module.width % 8 or self.module.width % self.module.heads:
            raise InputError(
                f"Config key model.width cannot be {self.module.width}. Give a multiple of 8 and of model.heads."
            )
        if config["augmentation"]["rotate"]:
            raise InputError("A box that is turned no longer fits its building. Set augmentation.rotate to 0.")

    @classmethod
    def defaults(cls) -> dict[str, dict[str, Any]]:
        decode = {"min_score": 0.5, "min_mean_score": 0.3, "threshold": 0.5, "tolerance": 0.75}
        return {"model": fields(Box2Boundary), "loss": fields(Loss), "decode": decode}

    def targets(self, example: Example) -> dict[str, np.ndarray]:
        boxes = np.zeros((0, 4)) if example.boxes is None else example.boxes
        boxes = boxes[(boxes[:, 2:] - boxes[:, :2]).min(1) >= _THINNEST]
        kept, mask = padded(boxes, self.module.queries)
        return {"boxes": kept, "box_mask": mask, "overflow": np.array(len(boxes) - mask.sum(), np.float32)}

    def loss(self, outputs: Mapping[str, Array], batch: Mapping[str, Array]) -> tuple[Array, Terms]:
        return self._loss(outputs, batch)

    def activate(self, outputs: Mapping[str, Array]) -> dict[str, Array]:
        odds = jax.nn.sigmoid(outputs["classes"][-1])
        odds = jnp.where(odds >= self._decode["min_score"], odds, 0)
        masks = upsample(jnp.moveaxis(jax.nn.sigmoid(outputs["masks"][-1]), 1, -1), STRIDE)
        inside = masks > self._decode["threshold"]
        claims = masks * inside * odds[:, None, None]
        scores = claims.sum((1, 2)) / jnp.maximum(inside.sum((1, 2)), 1)
        labels = jnp.where(claims.max(-1) > 0, claims.argmax(-1) + 1, 0)
        return {"labels": labels, "scores": scores, "full": scores.all(-1)}

    def buildings(self, activated: Mapping[str, np.ndarray]) -> list[Building]:
        regions, labels = trace(activated["labels"])
        large = np.array([region.area >= _SMALLEST for region in regions], bool)
        outlines = self._polygonizer.outlines(regions[large], np.zeros((0, 2)))
        return list(map(Building, outlines, activated["scores"][labels[large] - 1].tolist()))
