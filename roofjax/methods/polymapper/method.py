"""PolyMapper behind the common contract."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
import shapely
from jax import Array

from roofjax import losses
from roofjax.data.example import Example
from roofjax.errors import InputError, check_choice
from roofjax.geometry.pixels import cells
from roofjax.geometry.polygons import as_array, largest_part
from roofjax.geometry.types import Building
from roofjax.methods.contract import InstanceMethod, Terms, check_at_least, fields, generator_for, padded, tuples
from roofjax.methods.polymapper.model import GROWTH, PolyMapper
from roofjax.methods.proposals import ProposalLoss, jittered, upright_boxes
from roofjax.nn import BACKBONES
from roofjax.nn.detection import upright_iou

_DECODE = ("beams", "min_score", "max_overlap")
# Pixels. Thinner pieces of buildings, at the edge of a crop, are not learnt.
_THINNEST = 3


@dataclasses.dataclass(frozen=True)
class Loss(ProposalLoss):
    """The losses of Zhao, section 3.2.3.

    Attributes:
      boundary: the weight of the boundary map's logarithmic loss, in which each class counts as much as the other.
      corners: likewise, for the vertex map.
      sequence: the weight of the cross-entropy of each next vertex.
      smoothing: the spread in cells of a Gaussian round each true vertex. The paper has none.
      regions: buildings of an image whose polygons are learnt in a step.
      jitter: how far their boxes' sides are moved, as a share of their size.
    """

    boundary: float = 1.0
    corners: float = 1.0
    sequence: float = 1.0
    smoothing: float = 0.0
    regions: int = 8
    jitter: float = 0.1


def _ring(polygon: shapely.Polygon, region: np.ndarray, grid: int, most: int) -> tuple[np.ndarray, bool]:
    """A polygon's outer vertices in a region's cells, all turning one way, and whether some had to go."""
    shell = shapely.orient_polygons(shapely.Polygon(polygon.exterior))
    shell = shapely.transform(shell, lambda xy: ((xy - region[:2]) / region[2:4] + 0.5) * grid)
    for tolerance in 0.5 * 1.3 ** np.arange(20):
        if len(points := shapely.get_coordinates(shell.simplify(tolerance))[:-1]) <= most:
            break
    return points[:most], bool(tolerance > 0.5)


class PolyMapperMethod(InstanceMethod):
    """Reads the config's `model`, `loss` and `decode` sections, and `data.crop`."""

    labels = ("polygons",)
    module: PolyMapper

    def __init__(self, config: Mapping[str, Any]) -> None:
        self.module = PolyMapper(**tuples(config["model"]), **{key: config["decode"][key] for key in _DECODE})
        self._loss, self.size = Loss(**config["loss"]), config["data"]["crop"]
        self.min_mean_score = config["decode"]["min_mean_score"]
        check_choice("model.backbone", self.module.backbone, BACKBONES)
        check_choice("model.cell", self.module.cell, ("gru", "lstm"))
        check_at_least("model", config["model"], grid=4, max_vertices=4, max_buildings=1, layers=1, state_width=1)
        check_at_least("decode", config["decode"], beams=1, min_score=1e-6)
        check_at_least("loss", config["loss"], regions=1, smoothing=0)
        if self.module.global_context and not self.module.backbone.startswith(("resnet", "efficientnet")):
            raise InputError("Global context blocks need a ResNet or an EfficientNet. Turn model.global_context off.")

    @classmethod
    def defaults(cls) -> dict[str, dict[str, Any]]:
        model = fields(PolyMapper)
        decode = {key: model.pop(key) for key in _DECODE} | {"min_mean_score": 0.3}
        return {"decode": decode, "model": model, "loss": fields(Loss)}

    def targets(self, example: Example) -> dict[str, np.ndarray]:
        grid, most, count, rng = self.module.grid, self.module.max_vertices, self._loss.regions, generator_for(example)
        polygons = as_array(example.polygons or ())
        polygons = polygons[upright_boxes(polygons)[:, 2:4].min(1) >= _THINNEST]
        boxes, box_mask = padded(upright_boxes(polygons), self.module.max_buildings)
        regions = np.tile(np.array([8, 8, 8, 8, 0], np.float32), (count, 1))
        vertices, simplified = np.full((count, most), grid**2, np.int32), 0
        boundary, corners = np.zeros((2, count, grid, grid), bool)
        for slot, index in enumerate(rng.permutation(box_mask.sum())[:count]):
            regions[slot] = jittered(boxes[index], self._loss.jitter, rng) * (1, 1, GROWTH, GROWTH, 1)
            points, lost = _ring(polygons[index], regions[slot], grid, most)
            along = shapely.get_coordinates(shapely.linearrings(points).segmentize(0.5))
            boundary[slot][cells(along, (grid, grid))] = corners[slot][cells(points, (grid, grid))] = True
            # Any vertex may come first.
            order = np.roll(np.ravel_multi_index(cells(points, (grid, grid)), (grid, grid)), rng.integers(len(points)))
            once = list(dict.fromkeys(order))
            vertices[slot, : len(once)], simplified = once, simplified + lost
        targets = {"boxes": boxes, "box_mask": box_mask, "regions": regions, "vertices": vertices}
        counts = {"overflow": len(polygons) - box_mask.sum(), "simplified": simplified}
        return (
            targets
            | {"boundary": boundary, "corners": corners}
            | {k: np.array(n, np.float32) for k, n in counts.items()}
        )

    def forward(self, variables: Mapping[str, Any], image: Array, batch: Mapping[str, Array], key: Array) -> Any:
        return self.module.apply(variables, image, True, batch["regions"], batch["vertices"], mutable=["batch_stats"])

    def _wanted(self, vertices: Array) -> Array:
        """[..., grid² + 1] probabilities of each vertex or end token."""
        grid, options = self.module.grid, jnp.arange(self.module.grid**2 + 1)
        rows, columns = (
            a - b[..., None] for a, b in zip(jnp.divmod(options, grid), jnp.divmod(vertices, grid), strict=True)
        )
        spread = jnp.exp(-0.5 * (rows**2 + columns**2) / max(self._loss.smoothing, 0.1) ** 2)
        spread *= (options == grid**2) == (vertices == grid**2)[..., None]
        return spread / spread.sum(-1, keepdims=True)

    def loss(self, outputs: Mapping[str, Array], batch: Mapping[str, Array]) -> tuple[Array, Terms]:
        terms, end = self._loss.proposal_terms(outputs, batch, upright_iou), self.module.grid**2
        real = batch["vertices"] != end
        for name in ("boundary", "corners"):
            errors = losses.binary_cross_entropy(outputs[name], batch[name].astype(jnp.float32))
            sides = [losses.masked_mean(errors, real[..., :1, None] & (batch[name] == side)) for side in (True, False)]
            terms[name] = getattr(self._loss, name) * (sides[0] + sides[1]) / 2
        following = jnp.pad(batch["vertices"][..., 1:], ((0, 0), (0, 0), (0, 1)), constant_values=end)
        errors = losses.cross_entropy(outputs["next"], self._wanted(following))
        terms["sequence"] = self._loss.sequence * losses.masked_mean(errors, real)
        return sum(terms.values(), jnp.zeros(())), terms | {key: batch[key].sum() for key in ("overflow", "simplified")}

    def activate(self, outputs: Mapping[str, Array]) -> dict[str, Array]:
        return {key: outputs[key] for key in ("regions", "scores", "vertices")} | {"full": outputs["scores"].all(-1)}

    def buildings(self, activated: Mapping[str, np.ndarray]) -> list[Building]:
        grid, found = self.module.grid, []
        for region, score, path in zip(*(activated[key] for key in ("regions", "scores", "vertices")), strict=True):
            if score > 0 and len(path := path[path < grid**2]) >= 3:
                shares = (np.column_stack(np.divmod(path, grid)[::-1]) + 0.5) / grid - 0.5
                found.append(Building(largest_part(shapely.Polygon(region[:2] + shares * region[2:4])), float(score)))
        return [building for building in found if building.outline.area]
