"""The networks of both stages, and what is asked of them in each."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax import Array

from roofjax.methods.uda_height.estimation import Estimator
from roofjax.methods.uda_height.translation import LEVELS, Embedding, Generator, PatchGAN, perturbation

CUT, FAST_CUT, NONE = TRANSLATIONS = ("cut", "fast_cut", "none")
_OTHER = {"source": "target", "target": "source"}


class UDAHeight(nn.Module):
    """Called on images of the target domain, it returns `heights` [N, H, W]. The defaults are the paper's.

    Each network is named after the domain of its input: `generator_source` is G, and `estimator_target` is R_T.

    Attributes:
      translation: "cut"; "fast_cut", which drops the identity loss and mirrors inputs; or "none" for direct transfer.
      bidirectional: whether the target is also translated to the source, for a second estimate.
      semantic: whether land cover is learnt beside heights.
      cam: whether the two decoders exchange features by cross-task attention.
      generator_width: channels of the generators at full resolution.
      generator_blocks: their residual blocks.
      residual_generator: whether they add to their input.
      discriminator_width: channels of the discriminators' first layer.
      patches: sites sampled at each level for the contrastive losses.
      patch_width: the length of a patch's embedding.
      backbone: the estimators' encoder, a key of `BACKBONES`.
      decoder_widths: channels after each step up. If the steps stop short of the image's size, outputs are enlarged.
      classes: the highest class number in the source's land cover.
      embeddings: subspaces of the cross-task attention.
    """

    translation: str = CUT
    bidirectional: bool = True
    semantic: bool = True
    cam: bool = True
    generator_width: int = 64
    generator_blocks: int = 9
    residual_generator: bool = False
    discriminator_width: int = 64
    patches: int = 256
    patch_width: int = 256
    backbone: str = "resnet50"
    decoder_widths: tuple[int, ...] = (256, 128, 64, 32, 16)
    classes: int = 6
    embeddings: int = 4

    @property
    def translated(self) -> tuple[str, ...]:
        """The domains whose images are translated."""
        return () if self.translation == NONE else ("source", "target")[: 1 + self.bidirectional]

    def setup(self) -> None:
        judged = [_OTHER[domain] for domain in self.translated]
        generator = self.generator_width, self.generator_blocks, self.residual_generator
        estimator = self.backbone, self.decoder_widths, self.classes * self.semantic, self.embeddings * self.cam
        self.generator = {domain: Generator(*generator) for domain in self.translated}
        self.embedding = {domain: Embedding(self.patch_width) for domain in self.translated}
        self.discriminator = {domain: PatchGAN(self.discriminator_width) for domain in judged}
        self.estimator = {domain: Estimator(*estimator) for domain in judged or ["source"]}

    def __call__(self, image: Array, train: bool = False) -> dict[str, Array]:
        if self.is_initializing():
            for domain in self.translated:
                self.embedding[domain](self.generator[domain](image)[1], [jnp.zeros(1, int)] * LEVELS)
                self.judge(image, _OTHER[domain])
        # The two paths of Figure 6.5 (b). Without a way back to the source, only the first is left.
        inputs = {"target": image} if self.translated else {"source": image}
        if "target" in self.translated:
            inputs["source"] = self.generator["target"](image)[0]
        estimates = [self.estimator[domain](x, train)["heights"] for domain, x in inputs.items()]
        return {"heights": sum(estimates, jnp.zeros(())) / len(estimates)}

    def judge(self, image: Array, domain: str) -> Array:
        """Logits that patches are real ones of `domain`."""
        return self.discriminator[domain](image)

    def estimate(self, source: Array, train: bool) -> dict[str, dict[str, Array]]:
        """Stage B: each estimator's outputs for source images, which R_T sees translated."""
        inputs = {"source": source} | ({"target": self.generator["source"](source)[0]} if self.translated else {})
        return {domain: estimator(inputs[domain], train) for domain, estimator in self.estimator.items()}

    def translate(self, image: Array, other: Array, domain: str, key: Array) -> dict[str, Any]:
        """Stage A, in one direction: all that its losses compare, but for the discriminator's verdicts.

        Args:
          image: images of `domain`.
          other: real images of the other domain.
          domain: "source" or "target".
          key: for sites, perturbations and mirroring.
        """
        generator, embedding = self.generator[domain], self.embedding[domain]
        mirror_key, level_key, *keys = jax.random.split(key, 2 + 2 * LEVELS)
        fake, levels = generator(image)
        sizes = [level.shape[1] * level.shape[2] for level in levels]
        sites = [jax.random.permutation(k, size)[: self.patches] for k, size in zip(keys, sizes, strict=False)]
        # A translation is embedded by the other direction's encoder, if there is one.
        reader = _OTHER[domain] if self.bidirectional else domain
        if self.translation == FAST_CUT:
            mirrored = jax.random.bernoulli(mirror_key)
            seen = self.generator[reader](generator(jnp.where(mirrored, image[:, :, ::-1], image))[0])[1]
            seen = [jnp.where(mirrored, level[:, :, ::-1], level) for level in seen]
        else:
            seen = self.generator[reader](fake)[1]
        outputs = {"fake": fake, "keys": embedding(levels, sites), "queries": self.embedding[reader](seen, sites)}

        # One level is perturbed in each update.
        chosen = jax.nn.one_hot(jax.random.randint(level_key, (), 0, LEVELS), LEVELS)
        noise = [chosen[i] * perturbation(keys[LEVELS + i], level.shape) for i, level in enumerate(levels)]
        outputs |= {"level": chosen, "shaken": embedding(generator(generator(image, noise)[0])[1], sites)}
        outputs["noise"] = jnp.sqrt(sum((x**2).sum(-1).mean() for x in noise))
        if self.translation == CUT:
            outputs["identity_error"] = (generator(other)[0] - other).astype(jnp.float32)
        if domain == "source":
            outputs["estimate"] = self.estimator["target"](fake)
        return outputs
