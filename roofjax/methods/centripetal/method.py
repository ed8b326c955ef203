"""3DCentripetalNet's loss and 3D modelling module, behind the common contract."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from roofjax.data.example import Example
from roofjax.errors import check_choice
from roofjax.geometry.pixels import draw
from roofjax.geometry.polygonize import OutlineMaps, Polygonizer
from roofjax.geometry.types import Building
from roofjax.losses import binary_cross_entropy, masked_mean, smooth_l1
from roofjax.methods.centripetal import shifts
from roofjax.methods.centripetal.model import UNET, CentripetalNet
from roofjax.methods.contract import HeightMethod, OutlineMethod, check_at_least, fields, tuples, unbatch
from roofjax.nn import BACKBONES
from roofjax.ops import local_maxima


@dataclasses.dataclass(frozen=True)
class Loss:
    """λ times the smooth L1 error of the shift, plus the corner map's cross-entropy (eq. 4), as means over pixels.

    Attributes:
      shift: λ.
      planar: a further weight on the shifts along x and y.
      on_building: the weight of a building's pixel against any other.
      corners: the weight of the corner term.
    """

    shift: float = 0.1
    planar: float = 1.0
    on_building: float = 1.0
    corners: float = 1.0

    def __call__(self, outputs: Mapping[str, Array], batch: Mapping[str, Array]) -> dict[str, Array]:
        weights = batch["valid"] * jnp.where(batch["building"], self.on_building, 1)
        corners = binary_cross_entropy(outputs["corners"], batch["corners"].astype(float))
        terms = {
            "heights": self.shift
            * masked_mean(smooth_l1(outputs["heights"], batch["heights"]), weights * batch["known"]),
            "corners": self.corners * masked_mean(corners, batch["valid"]),
        }
        if "shifts" in outputs:
            errors = smooth_l1(outputs["shifts"], batch["shifts"]).sum(-1)
            terms["shifts"] = self.shift * self.planar * masked_mean(errors, weights)
        return terms


class CentripetalMethod(OutlineMethod, HeightMethod):
    """Reads the config's `model`, `loss` and `decode` sections. It gives the heights of buildings alone."""

    labels = ("polygons", "heights")

    def __init__(self, config: Mapping[str, Any]) -> None:
        decode = dict(config["decode"])
        check_choice("model.backbone", config["model"]["backbone"], [UNET, *BACKBONES])
        check_at_least("model", config["model"], width=1)
        self.module = CentripetalNet(**tuples(config["model"]))
        self._loss = Loss(**config["loss"])
        self.min_height, self.corner_threshold = decode.pop("min_height"), decode.pop("corner_threshold")
        self.mirror_nodata = decode.pop("mirror_nodata")
        self.polygonizer = Polygonizer(**decode)

    @classmethod
    def defaults(cls) -> dict[str, dict[str, Any]]:
        decode = fields(Polygonizer) | {"min_height": 1.0, "corner_threshold": 0.06, "mirror_nodata": False}
        return {"model": fields(CentripetalNet), "loss": fields(Loss), "decode": decode}

    def targets(self, example: Example) -> dict[str, np.ndarray]:
        return shifts.targets(example)

    def loss(self, outputs: Mapping[str, Array], batch: Mapping[str, Array]) -> tuple[Array, dict[str, Array]]:
        terms = self._loss(outputs, batch)
        return sum(terms.values(), jnp.zeros(())), terms

    def activate(self, outputs: Mapping[str, Array]) -> dict[str, Array]:
        heights = jnp.maximum(outputs["heights"], 0)
        return {**outputs, "heights": heights, "corners": local_maxima(jax.nn.sigmoid(outputs["corners"]))}

    def maps(self, activated: Mapping[str, np.ndarray]) -> OutlineMaps:
        # A height stands in for a probability: a half at `min_height`, and near 1 at a storey more.
        building = 0.5 + 0.5 * np.tanh(activated["heights"] - self.min_height)
        return OutlineMaps(building, None, np.argwhere(activated["corners"] >= self.corner_threshold)[:, ::-1] + 0.5)

    def pixel_heights(self, outputs: Mapping[str, Array]) -> np.ndarray:
        """[N, H, W]: the heights inside the decoded outlines, and 0 outside (section 3.5)."""
        heights = np.asarray(self.activate(outputs)["heights"])
        inside = [draw([one.outline for one in found], heights.shape[1:]) > 0 for found in self.decode(outputs)]
        return heights * np.stack(inside)

    def decode(self, outputs: Mapping[str, Array]) -> list[list[Building]]:
        """Outlines, with the attribute `height_m` where the planar shifts give an instance height."""
        decoded = []
        for image in unbatch(self.activate(outputs)):
            found = self.polygonizer(self.maps(image))
            if "shifts" in image:
                labels = draw([one.outline for one in found], image["heights"].shape)
                labels *= image["heights"] > self.min_height
                heights = shifts.instance_heights(labels, len(found), image["shifts"], image["heights"]).tolist()
                found = [Building(b.outline, b.score, {"height_m": h}) for b, h in zip(found, heights, strict=True)]
            decoded.append(found)
        return decoded
