"""What the roof-graph methods share: padded graphs, corners to train on, and decoding."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jax import Array

from roofjax.data.example import Example
from roofjax.errors import InputError
from roofjax.geometry.edge_selection import EdgeSelector
from roofjax.geometry.types import RoofGraph
from roofjax.methods.contract import Method, check_at_least, fields, tuples, unbatch

# The module's fields that prediction takes from the config's `decode` section instead of `model`.
_LIMITS = ("max_corners", "corner_threshold")
_TRUTH = ("corners", "corner_mask", "adjacency")


def padded_graph(roof: RoofGraph, slots: int) -> dict[str, np.ndarray]:
    """`corners` [slots, 2], `corner_mask` [slots], `adjacency` [slots, slots], and the corners left out, `overflow`."""
    count = min(len(roof.corners), slots)
    corners, adjacency = np.zeros((slots, 2), np.float32), np.zeros((slots, slots), bool)
    corners[:count] = roof.corners[:count]
    first, second = roof.edges[(roof.edges < slots).all(1)].T
    adjacency[first, second] = adjacency[second, first] = True
    overflow = np.array(len(roof.corners) - count, np.float32)
    return {"corners": corners, "corner_mask": np.arange(slots) < count, "adjacency": adjacency, "overflow": overflow}


def mix_corners(found: Array, found_mask: Array, true: Array, true_mask: Array, radius: float) -> tuple[Array, Array]:
    """The corners of one image on which edges are learnt: the true ones, and detections.

    A true corner keeps its slot, so `adjacency` labels every pair. It moves to its nearest detection, if that is
    within `radius` and has no nearer true corner. Other detections fill the spare slots, in their order.

    Args:
      found: [K, 2] detections.
      found_mask: [K].
      true: [K, 2], with the real ones first.
      true_mask: [K].
      radius: in pixels.

    Returns:
      Corners, [K, 2], and their mask, [K].
    """
    slots = jnp.arange(len(true))
    distances = jnp.where(true_mask[:, None] & found_mask, jnp.linalg.norm(true[:, None] - found, axis=-1), jnp.inf)
    nearest = distances.argmin(1)
    matched = (distances.min(1) <= radius) & (distances.argmin(0)[nearest] == slots)
    spare = found_mask & ~(matched[:, None] & (nearest[:, None] == slots)).any(0)
    filler = jnp.argsort(~spare)[jnp.maximum(slots - true_mask.sum(), 0)]
    corners = jnp.where(true_mask[:, None], jnp.where(matched[:, None], found[nearest], true), found[filler])
    return corners, true_mask | spare[filler]


def take(values: Array, index: Array) -> Array:
    """[N, ..., C...]: for each image, the entries of [N, K, C...] at [N, ...] indices."""
    return jnp.asarray(values)[jnp.arange(len(values)).reshape(-1, *[1] * (index.ndim - 1)), index]


def left_end_first(corners: Array, pairs: Array) -> Array:
    """Orders [N, L, 2] pairs of [N, K, 2] corners by position. By slot, training would tell true corners from false."""
    step = take(corners, pairs[..., 1]) - take(corners, pairs[..., 0])
    backwards = jnp.where(step[..., 0] == 0, step[..., 1], step[..., 0]) < 0
    return jnp.where(backwards[..., None], pairs[..., ::-1], pairs)


class RoofMethod(Method):
    """A method that turns the picture of one building into a graph. Reads `model`, `loss`, `decode` and `data.crop`.

    Its module is called with `(image, train, truth)`. Without `truth` its outputs include `corners` [N, K, 2],
    `corner_scores` [N, K], `pairs` [N, L, 2] of corner indices, `edge_scores` [N, L], which are 0 for padding, and
    `overflow` [N].

    Attributes:
      selector: chooses the edges among scored candidates.
      views: how many turned and mirrored copies of a picture vote in prediction.
    """

    labels = ("roof",)
    whole_examples = True
    network: ClassVar[type[nn.Module]]
    criterion: ClassVar[type]

    def __init__(self, config: Mapping[str, Any]) -> None:
        model = tuples(config["model"])
        decode = dict(config["decode"])
        for section, values in (("model", model), ("decode", decode)):
            check_at_least(section, values, max_corners=3, corner_threshold=0)
        self.size = config["data"]["crop"]
        self._learner = self.network(**model)
        self._slots: int = config["model"]["max_corners"]
        self._loss = self.criterion(**config["loss"])
        self.module = self.network(**(model | {key: decode.pop(key) for key in _LIMITS}))
        self.views = decode.pop("views")
        self.selector = EdgeSelector(**decode)
        if self.views not in (1, 2, 4, 8):
            raise InputError(f"Config key decode.views cannot be {self.views}. Give 1, 2, 4 or 8.")
        if not 0 < self.selector.threshold < 1:
            raise InputError("Config key decode.threshold is a probability. Give a number between 0 and 1.")

    @classmethod
    def defaults(cls) -> dict[str, dict[str, Any]]:
        model = fields(cls.network)
        decode = dataclasses.asdict(EdgeSelector()) | {key: model[key] for key in _LIMITS} | {"views": 1}
        return {"model": model, "loss": fields(cls.criterion), "decode": decode}

    def targets(self, example: Example) -> dict[str, np.ndarray]:
        return padded_graph(example.roof_graph, self._slots)

    def forward(self, variables: Mapping[str, Any], image: Array, batch: Mapping[str, Array], key: Array) -> Any:
        truth = {name: batch[name] for name in _TRUTH}
        return self._learner.apply(variables, image, True, truth, mutable=["batch_stats"], rngs={"dropout": key})

    def loss(self, outputs: Mapping[str, Array], batch: Mapping[str, Array]) -> tuple[Array, dict[str, Array]]:
        terms = self._loss(outputs, batch)
        overflow = batch["overflow"].sum() + outputs["overflow"].sum()
        return sum(terms.values(), jnp.zeros(())), terms | {"overflow": overflow}

    def activate(self, outputs: Mapping[str, Array]) -> dict[str, Array]:
        return {name: outputs[name] for name in ("corners", "corner_scores", "pairs", "edge_scores", "overflow")}

    def candidates(self, activated: Mapping[str, np.ndarray]) -> RoofGraph:
        """One image's detected corners, and every edge that was scored."""
        real, scored = activated["corner_scores"] > 0, activated["edge_scores"] > 0
        edges = (np.cumsum(real) - 1)[activated["pairs"][scored]]
        scores = activated["corner_scores"][real], activated["edge_scores"][scored]
        return RoofGraph(activated["corners"][real], edges, *scores)

    def decode(self, outputs: Mapping[str, Array]) -> list[RoofGraph]:
        return [self.selector(self.candidates(image)) for image in unbatch(self.activate(outputs))]
