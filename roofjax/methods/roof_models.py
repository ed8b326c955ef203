"""Trained models that find roof graphs."""

import dataclasses
import logging

import numpy as np
from affine import Affine

from roofjax.data.example import Example
from roofjax.data.warping import fitting, warp
from roofjax.geometry.types import RoofGraph
from roofjax.geometry.voting import vote
from roofjax.methods.contract import unbatch
from roofjax.methods.models import Model
from roofjax.methods.roof_contract import RoofMethod

log = logging.getLogger(__name__)

# Quarter turns, and whether to mirror, in the order in which views are added.
_VIEWS = ((0, False), (2, False), (1, True), (3, True), (1, False), (3, False), (0, True), (2, True))
# The share of the side within which corners of different views are the same corner.
_SAME_CORNER = 1 / 32


def _view(array: np.ndarray, turns: int, mirror: bool) -> np.ndarray:
    return np.rot90(array[:, ::-1] if mirror else array, turns)


def _view_transform(size: int, turns: int, mirror: bool) -> Affine:
    centre = Affine.translation(size / 2, size / 2)
    return centre @ Affine.rotation(-90 * turns) @ Affine.scale(-1 if mirror else 1, 1) @ ~centre


class RoofModel(Model):
    """Finds the roof graph in a picture of one building, of any size and shape."""

    finds = "roof graphs"
    method: RoofMethod
    _warned = False

    def candidates(self, example: Example) -> RoofGraph:
        """Every corner and edge that the network considered, with scores, in the example's pixels."""
        size, views = self.method.size, _VIEWS[: self.method.views]
        transform = fitting(example.shape, size)
        fitted = warp(example.only(()), transform, (size, size))
        inputs = (np.stack([_view(array, *view) for view in views]) for array in (fitted.image, fitted.valid_mask))
        results, graphs = list(unbatch(self._run(*inputs))), []
        for view, result in zip(views, results, strict=True):
            graph = self.method.candidates(result).moved(~(_view_transform(size, *view) @ transform))
            graphs.append(dataclasses.replace(graph, corners=np.clip(graph.corners, 0, example.shape[::-1])))
        if (left_out := int(max(result["overflow"] for result in results))) and not self._warned:
            self._warned = True
            log.warning(
                f"{example.name or 'A picture'} has more corners or candidate edges than the model's config has room "
                f"for, so its weakest {left_out} are left out. Later pictures may lose some too."
            )
        return vote(graphs, _SAME_CORNER * max(example.shape))

    def __call__(self, example: Example) -> RoofGraph:
        """The graph of the roof that fills an example, in its pixels. It is empty if no roof is found."""
        return self.method.selector(self.candidates(example))
