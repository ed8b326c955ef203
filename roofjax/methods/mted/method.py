"""MTED behind the common contract."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import shapely
from jax import Array
from scipy import ndimage

from roofjax import losses
from roofjax.data.example import Example
from roofjax.errors import InputError, check_choice
from roofjax.geometry.edge_joining import edge_boxes, join_edges, order_edges
from roofjax.geometry.pixels import draw, trace
from roofjax.geometry.polygons import as_array, edges, largest_part
from roofjax.geometry.types import Building
from roofjax.methods.contract import RefinerMethod, Terms, check_at_least, fields, generator_for, padded, tuples
from roofjax.methods.mted.model import BACKGROUND, BUILDING, EDGE, GROWTH, MTED, aligned_iou
from roofjax.methods.proposals import ProposalLoss, box_loss, jittered, upright_boxes
from roofjax.methods.roof_contract import take
from roofjax.metrics.objects import polygon_iou
from roofjax.nn import BACKBONES


@dataclasses.dataclass(frozen=True)
class Loss(ProposalLoss):
    """The weights of eq. 3.2 to 3.4.

    Attributes:
      classes: the cross-entropy of each proposal's class.
      boxes: the smooth L1 of its box.
      mask: the cross-entropy of the building's mask.
      match_iou: the overlap from which a proposal stands for a true box.
      jitter: how far the sides of the mask's region, and the true boxes among the proposals, are moved.
    """

    classes: float = 1.0
    boxes: float = 1.0
    mask: float = 1.0
    match_iou: float = 0.5
    jitter: float = 0.1


@dataclasses.dataclass(frozen=True)
class Reconstruction:
    """From detections to a polygon. Lengths are in the network's pixels.

    Attributes:
      min_score: of an edge.
      reach: how far from two edges their crossing may lie.
      tolerance: of the Douglas-Peucker baseline.
      min_iou: the baseline stands in for a polygon that overlaps it less than this. The paper has no such rule.
    """

    min_score: float = 0.7
    reach: float = 10.0
    tolerance: float = 1.0
    min_iou: float = 0.0

    def __call__(self, boxes: np.ndarray, scores: np.ndarray, contour: shapely.Polygon) -> list[shapely.Polygon]:
        """The polygon, and the baseline, which also stands in where the edges enclose nothing."""
        baseline = largest_part(contour.simplify(self.tolerance))
        ordered = order_edges(boxes[scores >= self.min_score].astype(float), contour.exterior)
        polygon = shapely.Polygon()
        if len(ordered) >= 3:
            polygon = largest_part(shapely.remove_repeated_points(shapely.Polygon(join_edges(ordered, self.reach))))
        return [polygon if polygon.area and polygon_iou(polygon, baseline) >= self.min_iou else baseline, baseline]


class MTEDMethod(RefinerMethod):
    """Reads the config's `model`, `loss` and `decode` sections, and `data.crop`."""

    module: MTED

    def __init__(self, config: Mapping[str, Any]) -> None:
        decode = dict(config["decode"])
        self.module = MTED(**tuples(config["model"]), max_overlap=decode.pop("max_overlap"))
        self._loss, self._reconstruct, self.size = (
            Loss(**config["loss"]),
            Reconstruction(**decode),
            config["data"]["crop"],
        )
        check_choice("model.backbone", self.module.backbone, BACKBONES)
        check_at_least("model", config["model"], max_edges=3, proposals=1, edge_width=1, mask_size=2)
        if self.module.mask_size % 2:
            raise InputError(f"Config key model.mask_size cannot be {self.module.mask_size}. Give an even number.")

    @classmethod
    def defaults(cls) -> dict[str, dict[str, Any]]:
        model = fields(MTED)
        decode = fields(Reconstruction) | {"max_overlap": model.pop("max_overlap")}
        return {"model": model, "loss": fields(Loss), "decode": decode}

    def targets(self, example: Example) -> dict[str, np.ndarray]:
        """The first of `boxes` is the building's, which stands upright as the paper's anchors do. Edges follow."""
        module, rng, outline = self.module, generator_for(example), max(example.polygons or (), key=shapely.area)
        sides = edge_boxes(edges([outline.exterior]), module.edge_width)
        sides = sides[np.argsort(-sides[:, 2], kind="stable")]
        box = upright_boxes(as_array([outline]))[0]
        boxes, box_mask = padded(np.vstack([[*box[[0, 1, 3, 2]], np.pi / 2], sides]), module.max_edges + 1)
        noise = rng.triangular(-1, 0, 1, boxes.shape) * self._loss.jitter
        scale = np.column_stack([boxes[:, [3, 3]], 2 * boxes[:, 2:4], 2 * box_mask])
        region = jittered(box, self._loss.jitter, rng) * (1, 1, GROWTH, GROWTH, 1)
        inside = shapely.transform(outline, lambda xy: ((xy - region[:2]) / region[2:4] + 0.5) * module.mask_size)
        return {
            "boxes": boxes,
            "box_mask": box_mask,
            "near_boxes": (boxes + noise * scale).astype(np.float32),
            "region": region.astype(np.float32),
            "mask": draw([inside], (module.mask_size,) * 2) > 0,
            "overflow": np.array(max(len(sides) - module.max_edges, 0), np.float32),
        }

    def forward(self, variables: Mapping[str, Any], image: Array, batch: Mapping[str, Array], key: Array) -> Any:
        return self.module.apply(variables, image, True, batch["near_boxes"], batch["region"], mutable=["batch_stats"])

    def loss(self, outputs: Mapping[str, Array], batch: Mapping[str, Array]) -> tuple[Array, Terms]:
        options, proposals = self._loss, outputs["proposals"]
        overlaps = aligned_iou(proposals[:, :, None], batch["boxes"][:, None]) * batch["box_mask"][:, None]
        index, labels = losses.match_boxes(
            overlaps, positive=options.match_iou, negative=options.match_iou, rescue=False
        )
        classes = jnp.where(labels == 1, jnp.where(index == 0, BUILDING, EDGE), BACKGROUND)
        moves = jnp.where((classes == EDGE)[..., None], outputs["moves"][:, :, 0], outputs["moves"][:, :, 1])
        terms = {
            "classes": losses.masked_mean(losses.cross_entropy(outputs["classes"], classes), proposals[..., 2] > 0),
            "boxes": box_loss(moves, take(batch["boxes"], index), proposals, labels == 1),
            "mask": losses.binary_cross_entropy(outputs["mask"], batch["mask"].astype(jnp.float32)).mean(),
        }
        terms = {name: getattr(options, name) * value for name, value in terms.items()}
        terms |= options.proposal_terms(outputs, batch, aligned_iou)
        return sum(terms.values(), jnp.zeros(())), terms | {"overflow": batch["overflow"].sum()}

    def activate(self, outputs: Mapping[str, Array]) -> dict[str, Array]:
        kept = {key: outputs[key] for key in ("edges", "edge_scores", "region", "score")}
        return kept | {"mask": jax.nn.sigmoid(outputs["mask"])}

    def outlines(self, activated: Mapping[str, np.ndarray]) -> tuple[Building, Building]:
        region, centres = activated["region"], np.indices((self.size, self.size)) + 0.5
        cells = [
            ((centres[1 - i] - region[i]) / max(region[2 + i], 1) + 0.5) * self.module.mask_size - 0.5 for i in (1, 0)
        ]
        regions, _ = trace(ndimage.map_coordinates(activated["mask"], cells, order=1, mode="grid-constant") > 0.5)
        found = [shapely.Polygon()] * 2
        if len(regions):
            # Through the midpoints of the pixels' edges, lest the baseline keep their staircase.
            steps = shapely.get_coordinates(max(regions, key=shapely.area).exterior.segmentize(1 + 1e-6))
            contour = shapely.Polygon((steps[:-1] + steps[1:]) / 2)
            found = self._reconstruct(activated["edges"], activated["edge_scores"], contour)
        return Building(found[0], float(activated["score"])), Building(found[1], float(activated["score"]))
