"""Losses of image-to-image translation (Zhao, section 6.2.1)."""

import chex
import jax
import jax.numpy as jnp
from jax import Array


def adversarial(logits: Array, *, real: bool) -> Array:
    """-log D for what should be judged real, and -log(1 - D) for the rest, with D = σ(logits) (eq. 6.1).

    A generator minimises it with `real=True` on its own images, which is the form that does not saturate.

    Args:
      logits: [...], a discriminator's verdicts.
      real: what they should be.

    Returns:
      [...].
    """
    return jax.nn.softplus(-logits if real else logits)


def patch_nce(queries: Array, keys: Array, *, temperature: float = 0.07) -> Array:
    """The cross-entropy of finding, among an image's keys, the one at each query's site (eq. 6.3; Park et al. 2020).

    Args:
      queries: [..., P, C] unit vectors from P sites of the translated image.
      keys: [..., P, C] from the same sites of the input.
      temperature: τ, which divides the similarities.

    Returns:
      [..., P].
    """
    chex.assert_equal_shape([queries, keys])
    similarities = jnp.einsum("...qc,...kc->...qk", queries, keys) / temperature
    return jax.nn.logsumexp(similarities, axis=-1) - (queries * keys).sum(-1) / temperature
