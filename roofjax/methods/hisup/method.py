"""HiSup behind the common contract."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from roofjax.data.example import Example
from roofjax.errors import InputError, check_choice
from roofjax.geometry.polygonize import OutlineMaps, Polygonizer
from roofjax.methods.contract import OutlineMethod, fields
from roofjax.methods.hisup.loss import Loss
from roofjax.methods.hisup.model import FEATURE_STRIDE, HiSup
from roofjax.methods.hisup.targets import targets
from roofjax.nn import BACKBONES
from roofjax.nn.necks import NECKS
from roofjax.ops import local_maxima, upsample


def _check(module: HiSup) -> None:
    check_choice("model.backbone", module.backbone, BACKBONES)
    check_choice("model.neck", module.neck, NECKS)
    if module.output_stride not in (1, 2, 4):
        raise InputError(f"model.output_stride cannot be {module.output_stride}. Give 1, 2 or 4.")
    if module.subpixel not in (1, cells := FEATURE_STRIDE // module.output_stride):
        raise InputError(f"model.subpixel does not fit model.output_stride. Give 1, or {cells}.")
    if module.width < 4 or (module.branch_width or module.width) < 4:
        raise InputError("model.width and model.branch_width are too small. Give at least 4 channels.")
    if module.attention_window < 0 or (module.attention_window and module.attention_window % 2 == 0):
        raise InputError("model.attention_window has no centre. Give an odd number, or 0 for the whole image.")


class HiSupMethod(OutlineMethod):
    """Reads the config's `model`, `loss` and `decode` sections."""

    labels = ("polygons",)
    module: HiSup

    def __init__(self, config: Mapping[str, Any]) -> None:
        decode = dict(config["decode"])
        self.module = HiSup(**config["model"])
        self.vertex_threshold = decode.pop("vertex_threshold")
        self.mirror_nodata = decode.pop("mirror_nodata", False)
        self.polygonizer = Polygonizer(**decode)
        self._loss = Loss(**config["loss"])
        _check(self.module)

    @classmethod
    def defaults(cls) -> dict[str, dict[str, Any]]:
        return {
            "model": fields(HiSup),
            "loss": dataclasses.asdict(Loss()),
            "decode": dataclasses.asdict(Polygonizer()) | {"vertex_threshold": 0.008, "mirror_nodata": False},
        }

    def targets(self, example: Example) -> dict[str, np.ndarray]:
        return targets(example, stride=self.module.output_stride, borders=self.module.borders)

    def loss(self, outputs: Mapping[str, Array], batch: Mapping[str, Array]) -> tuple[Array, dict[str, Array]]:
        return self._loss(outputs, batch)

    def activate(self, outputs: Mapping[str, Array]) -> dict[str, Array]:
        dense = {"building": jax.nn.softmax(outputs["mask"])[..., 1:]}
        if "border" in outputs:
            dense["border"] = jax.nn.sigmoid(outputs["border"])
        activated = {name: upsample(x, self.module.output_stride)[..., 0] for name, x in dense.items()}
        if self.polygonizer.wall_price:
            # Fitted walls need no vertices, so their branch is never run.
            return activated
        kinds = jnp.moveaxis(jax.nn.softmax(outputs["vertices"])[..., 1:], -1, 0)
        return activated | {"peaks": local_maxima(kinds).max(0), "offsets": outputs["offsets"]}

    def maps(self, activated: Mapping[str, np.ndarray]) -> OutlineMaps:
        vertices = np.zeros((0, 2))
        if "peaks" in activated:
            rows, columns = np.nonzero(activated["peaks"] > self.vertex_threshold)
            cells = np.column_stack([columns, rows]) + 0.5 + activated["offsets"][rows, columns]
            vertices = cells * self.module.output_stride
        return OutlineMaps(activated["building"], activated.get("border"), vertices)
