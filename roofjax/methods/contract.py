"""What the trainer and the mapper ask of a method."""

import abc
from collections.abc import Mapping
from typing import Any, ClassVar

import flax.linen as nn
import numpy as np
from jax import Array

from roofjax.data.example import Example
from roofjax.geometry.polygonize import OutlineMaps, Polygonizer
from roofjax.geometry.types import Building

# Image sides must be multiples of this, the coarsest stride of any backbone.
SIZE_MULTIPLE = 32


class Method(abc.ABC):
    """A Flax module and the pure functions around it, built from a config.

    Attributes:
      labels: the fields of an example that training may see.
      module: called as `module.apply(variables, image, train)`.
      polygonizer: turns its maps into polygons.
      mirror_nodata: whether, in prediction, nodata shows a mirror image of the data beside it.
    """

    labels: ClassVar[tuple[str, ...]]
    module: nn.Module
    polygonizer: Polygonizer
    mirror_nodata: bool = False

    @abc.abstractmethod
    def __init__(self, config: Mapping[str, Any]) -> None: ...

    @classmethod
    @abc.abstractmethod
    def defaults(cls) -> dict[str, dict[str, Any]]:
        """The config sections that this method reads, with the paper's values."""

    @abc.abstractmethod
    def targets(self, example: Example) -> dict[str, np.ndarray]:
        """Arrays of static shape to learn from, drawn on the host after augmentation."""

    @abc.abstractmethod
    def loss(self, outputs: Mapping[str, Array], batch: Mapping[str, Array]) -> tuple[Array, dict[str, Array]]:
        """The scalar to minimise, and named terms to log."""

    @abc.abstractmethod
    def activate(self, outputs: Mapping[str, Array]) -> dict[str, Array]:
        """The part of decoding that runs on the device, on a batch."""

    @abc.abstractmethod
    def maps(self, activated: Mapping[str, np.ndarray]) -> OutlineMaps:
        """The dense result for one image."""

    def decode(self, outputs: Mapping[str, Array]) -> list[list[Building]]:
        """The buildings of each image in a batch of the module's outputs, in pixels."""
        activated = {name: np.asarray(array) for name, array in self.activate(outputs).items()}
        images = zip(*activated.values(), strict=True)
        return [self.polygonizer(self.maps(dict(zip(activated, image, strict=True)))) for image in images]
