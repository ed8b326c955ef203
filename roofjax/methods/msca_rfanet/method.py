"""MSCA-RFANet behind the common contract. Any images can train it: each is its own label."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from roofjax import losses
from roofjax.data.example import Example
from roofjax.data.warping import reduced
from roofjax.errors import InputError
from roofjax.methods.contract import Terms, UpscaleMethod, check_at_least, fields
from roofjax.methods.msca_rfanet.model import RFANet


class RFANetMethod(UpscaleMethod):
    """Reads the config's `model` and `normalisation` sections."""

    module: RFANet

    def __init__(self, config: Mapping[str, Any]) -> None:
        self.module = RFANet(**config["model"])
        self.factor = self.module.factor
        self._mean, self._std = (np.array(config["normalisation"][key], np.float32) for key in ("mean", "std"))
        check_at_least("model", config["model"], width=4, blocks=1, modules=1, momentum=0, fine_width=0)
        if self.factor not in (2, 4, 8):
            raise InputError(f"Config key model.factor cannot be {self.factor}. Give 2, 4 or 8.")
        if self.module.momentum >= 1:
            raise InputError("Config key model.momentum would switch every module off. Give a number under 1.")

    @classmethod
    def defaults(cls) -> dict[str, dict[str, Any]]:
        return {"model": fields(RFANet)}

    def targets(self, example: Example) -> dict[str, np.ndarray]:
        return {"coarse": reduced(example.image, self.factor)}

    def forward(self, variables: Mapping[str, Any], image: Array, batch: Mapping[str, Array], key: Array) -> Any:
        return super().forward(variables, ((batch["coarse"] - self._mean) / self._std).astype(image.dtype), batch, key)

    def loss(self, outputs: Mapping[str, Array], batch: Mapping[str, Array]) -> tuple[Array, Terms]:
        error = losses.masked_mean(losses.l1(outputs["image"], batch["image"].astype(jnp.float32)), batch["valid"])
        return error, {}

    def activate(self, outputs: Mapping[str, Array]) -> dict[str, Array]:
        return {"image": jnp.clip(jnp.rint(outputs["image"] * self._std + self._mean), 0, 255).astype(jnp.uint8)}
