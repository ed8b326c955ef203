"""The losses and the alternating schedule of the adaptation (Zhao, sections 6.2.1 to 6.2.3)."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from roofjax.data.example import Example
from roofjax.errors import InputError, check_choice
from roofjax.losses import adversarial, cross_entropy, masked_mean, patch_nce
from roofjax.methods.contract import Group, HeightMethod, Terms, check_at_least, fields, tuples
from roofjax.methods.uda_height.model import NONE, TRANSLATIONS, UDAHeight
from roofjax.nn import BACKBONES

_TRANSLATE, _ESTIMATE = ("generators", "discriminators"), ("estimators",)


@dataclasses.dataclass(frozen=True)
class Loss:
    """The weights of eq. 6.15, with β of eq. 6.14 as `semantic`, and the temperature of eq. 6.3."""

    adversarial: float = 1.0
    nce: float = 2.0
    robustness: float = 1.5
    identity: float = 1.0
    multi_task: float = 0.2
    semantic: float = 0.001
    temperature: float = 0.07

    def supervised(self, estimate: Mapping[str, Array], batch: Mapping[str, Array]) -> Terms:
        """One estimator's errors against the source's labels."""
        terms = {"heights": masked_mean(jnp.abs(estimate["heights"] - batch["heights"]), batch["known"])}
        if "classes" in estimate:
            errors = cross_entropy(estimate["classes"], batch["classes"].astype(int) - 1)
            terms["classes"] = self.semantic * masked_mean(errors, batch["classes"] > 0)
        return terms

    def translation(self, outputs: Mapping[str, Any]) -> Terms:
        """What one generator and its discriminator minimise."""
        keys = [stop_gradient(level) for level in outputs["keys"]]
        nce = [
            patch_nce(q, k, temperature=self.temperature).mean() for q, k in zip(outputs["queries"], keys, strict=True)
        ]
        moved = jnp.stack([((x - k) ** 2).sum(-1).mean() for x, k in zip(outputs["shaken"], keys, strict=True)])
        told = adversarial(outputs["real_verdict"], real=True) + adversarial(outputs["fake_verdict"], real=False)
        terms = {
            "adversarial": self.adversarial * adversarial(outputs["verdict"], real=True).mean(),
            "nce": self.nce * jnp.stack(nce).mean(),
            "robustness": self.robustness * jnp.sqrt(moved @ outputs["level"] + 1e-12) / outputs["noise"],
            "discriminator": told.mean() / 2,
        }
        if "identity_error" in outputs:
            terms["identity"] = self.identity * jnp.abs(outputs["identity_error"]).mean()
        return terms


@dataclasses.dataclass(frozen=True)
class Stages:
    """The schedule: stage A, then stage B, again and again.

    Attributes:
      translate: steps of stage A in a round.
      estimate: steps of stage B in a round.
      translation_rate: the learning rate of stage A, as a multiple of `optimizer.learning_rate`.
    """

    translate: int = 7000
    estimate: int = 3000
    translation_rate: float = 0.02


class UDAHeightMethod(HeightMethod):
    """Reads the config's `model`, `loss` and `stages` sections. Its heights are those of everything, trees too."""

    module: UDAHeight
    # The discriminator needs this much.
    size = 64
    mirror_nodata = True

    def __init__(self, config: Mapping[str, Any]) -> None:
        model = tuples(config["model"])
        check_choice("model.translation", model["translation"], TRANSLATIONS)
        check_choice("model.backbone", model["backbone"], BACKBONES)
        check_at_least("model", model, generator_width=1, generator_blocks=1, patches=2, classes=1, embeddings=1)
        check_at_least("stages", config["stages"], translate=1, estimate=1, translation_rate=0)
        if model["cam"] and not model["semantic"]:
            raise InputError("Config key model.cam has no second task without model.semantic. Turn both off.")
        self.module, self._loss, self._stages = UDAHeight(**model), Loss(**config["loss"]), Stages(**config["stages"])
        self.labels = ("heights", "classes")[: 1 + model["semantic"]]
        self.adapts = model["translation"] != NONE
        mean, std = (np.array(config["normalisation"][key]) for key in ("mean", "std"))
        if self.adapts and (np.maximum(mean, 255 - mean) > 1.01 * std).any():
            raise InputError("Config key normalisation must give -1 to 1, as the generators do. Use 127.5 for both.")
        groups = {"estimators": Group("^params/estimator_")}
        if self.adapts:
            groups["generators"] = Group("^params/(generator|embedding)_", self._stages.translation_rate)
            groups["discriminators"] = Group("^params/discriminator_", self._stages.translation_rate)
        self.groups = groups

    @classmethod
    def defaults(cls) -> dict[str, dict[str, Any]]:
        return {"model": fields(UDAHeight), "loss": fields(Loss), "stages": fields(Stages)}

    def targets(self, example: Example) -> dict[str, np.ndarray]:
        heights = np.full(example.shape, np.nan, np.float32) if example.heights is None else example.heights
        drawn = {"heights": np.nan_to_num(heights), "known": np.isfinite(heights) & example.valid_mask}
        if example.classes is not None:
            if (highest := example.classes.max()) > self.module.classes:
                raise InputError(f"{example.name} has class {highest}. Raise the config key model.classes to match.")
            drawn["classes"] = example.classes * example.valid_mask
        return drawn

    def stage(self, step: int) -> tuple[str, ...]:
        into_round = step % (self._stages.translate + self._stages.estimate)
        return _TRANSLATE if self.adapts and into_round < self._stages.translate else _ESTIMATE

    def _translate(self, variables: Mapping[str, Any], batch: Mapping[str, Array], key: Array) -> dict[str, Any]:
        images, outputs = {"source": batch["image"], "target": batch["target_image"]}, {}
        for index, domain in enumerate(self.module.translated):
            (other,) = images.keys() - {domain}
            arguments = images[domain], images[other], domain, jax.random.fold_in(key, index)
            found: Any = self.module.apply(variables, *arguments, method="translate")
            # Each player moves only its own weights, so one gradient serves both.
            verdicts = {
                "verdict": (stop_gradient(variables), found["fake"]),
                "fake_verdict": (variables, stop_gradient(found["fake"])),
                "real_verdict": (variables, images[other]),
            }
            found |= {name: self.module.apply(v, x, other, method="judge") for name, (v, x) in verdicts.items()}
            outputs[domain] = found
        return outputs

    def objective(
        self, variables: Mapping[str, Any], batch: Mapping[str, Array], key: Array, stage: tuple[str, ...]
    ) -> tuple[Array, Terms, Any]:
        if stage == _TRANSLATE:
            return *self.loss(self._translate(variables, batch, key), batch), {}
        outputs, changed = self.module.apply(
            variables, batch["image"], True, method="estimate", mutable=["batch_stats"]
        )
        return *self.loss(outputs, batch), changed

    def loss(self, outputs: Mapping[str, Any], batch: Mapping[str, Array]) -> tuple[Array, Terms]:
        """The loss of either stage, from outputs by domain."""
        terms: Terms = {}
        for domain, found in outputs.items():
            own = self._loss.translation(found) if "fake" in found else self._loss.supervised(found, batch)
            if "estimate" in found:
                # In the first round the estimator has learnt nothing yet.
                weight = self._loss.multi_task * (batch["step"] >= self._stages.translate)
                own["multi_task"] = weight * sum(self._loss.supervised(found["estimate"], batch).values())
            terms |= {f"{name}_{domain}": term for name, term in own.items()}
        return sum(terms.values(), jnp.zeros(())), terms

    def activate(self, outputs: Mapping[str, Array]) -> dict[str, Array]:
        return {"heights": jnp.maximum(outputs["heights"], 0)}
