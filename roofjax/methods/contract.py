"""What the trainer and the mapper ask of a method."""

import abc
import dataclasses
import types
import zlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, ClassVar

import flax.linen as nn
import numpy as np
from jax import Array

from roofjax.data.example import Example
from roofjax.errors import InputError
from roofjax.geometry.polygonize import OutlineMaps, Polygonizer
from roofjax.geometry.types import Building

# Image sides must be multiples of this, the coarsest stride of any backbone.
SIZE_MULTIPLE = 32

Terms = dict[str, Array]


def fields(kind: type) -> dict[str, Any]:
    """The defaults of a dataclass or a Flax module, as a config section."""
    return {field.name: field.default for field in dataclasses.fields(kind) if field.name not in ("parent", "name")}


def check_at_least(section: str, values: Mapping[str, Any], **least: float) -> None:
    """Refuses values of a config section that are too small."""
    for key, low in least.items():
        if not values[key] >= low:
            raise InputError(f"Config key {section}.{key} cannot be {values[key]}. Give {low} or more.")


def tuples(section: Mapping[str, Any]) -> dict[str, Any]:
    """A config section with its lists as tuples, as a module's fields should be."""
    return {key: tuple(value) if isinstance(value, list) else value for key, value in section.items()}


def unbatch(arrays: Mapping[str, Any]) -> Iterator[dict[str, np.ndarray]]:
    """A batch of named arrays, image by image, on the host."""
    columns = [np.asarray(array) for array in arrays.values()]
    return (dict(zip(arrays, row, strict=True)) for row in zip(*columns, strict=True))


def padded(rows: np.ndarray, slots: int) -> tuple[np.ndarray, np.ndarray]:
    """The first `slots` rows as float32, followed by zeros, and the mask of the real ones."""
    kept = rows[:slots].astype(np.float32)
    return np.pad(kept, [(0, slots - len(kept))] + [(0, 0)] * (rows.ndim - 1)), np.arange(slots) < len(kept)


def generator_for(example: Example) -> np.random.Generator:
    """Randomness for drawing targets that depends on the augmented example alone, so that runs repeat exactly."""
    return np.random.default_rng(zlib.crc32(example.image[::4, ::4].tobytes()))


@dataclasses.dataclass(frozen=True)
class Group:
    """The parameters whose paths match `pattern`, with an optimiser of their own at `rate` times the learning rate."""

    pattern: str
    rate: float = 1.0


class Method(abc.ABC):
    """A Flax module and the pure functions around it, built from a config.

    Attributes:
      labels: the fields of an example that training may see.
      whole_examples: whether it takes each example whole, fitted to `size`, rather than crops at a fixed resolution.
      single_buildings: whether its examples are crops round one building each, cut from a dataset's.
      module: called as `module.apply(variables, image)` to predict.
      size: the side of an image that the module takes.
      adapts: whether batches also hold `target_image`, from the unlabelled data that it adapts to.
      groups: its optimisers by name, if it has several.
      mirror_nodata: whether, in prediction, nodata shows a mirror image of the data beside it.
    """

    labels: tuple[str, ...]
    whole_examples: ClassVar[bool] = False
    single_buildings: ClassVar[bool] = False
    module: nn.Module
    size: int = SIZE_MULTIPLE
    adapts: bool = False
    groups: Mapping[str, Group] = types.MappingProxyType({})
    mirror_nodata: bool = False

    @abc.abstractmethod
    def __init__(self, config: Mapping[str, Any]) -> None: ...

    @classmethod
    @abc.abstractmethod
    def defaults(cls) -> dict[str, dict[str, Any]]:
        """The config sections that this method reads, with the paper's values."""

    def survey(self, examples: Iterable[Example]) -> None:  # noqa: B027
        """Called before training with a fixed sample of its examples, for a loss that depends on their statistics."""

    @abc.abstractmethod
    def targets(self, example: Example) -> dict[str, np.ndarray]:
        """Arrays of static shape to learn from, drawn on the host after augmentation."""

    def forward(self, variables: Mapping[str, Any], image: Array, batch: Mapping[str, Array], key: Array) -> Any:
        """The module's outputs in training, and its new batch statistics."""
        return self.module.apply(variables, image, True, mutable=["batch_stats"], rngs={"dropout": key})

    @abc.abstractmethod
    def loss(self, outputs: Mapping[str, Array], batch: Mapping[str, Array]) -> tuple[Array, dict[str, Array]]:
        """The scalar to minimise, and named terms to log. A term `overflow` counts what static shapes left out."""

    def stage(self, step: int) -> tuple[str, ...]:
        """The names of the `groups` that a step updates, counting steps from 0."""
        return ()

    def objective(
        self, variables: Mapping[str, Any], batch: Mapping[str, Array], key: Array, stage: tuple[str, ...]
    ) -> tuple[Array, Terms, Any]:
        """What a step differentiates: the loss, its terms and new batch statistics. Images come normalised."""
        outputs, changed = self.forward(variables, batch["image"], batch, key)
        return *self.loss(outputs, batch), changed

    @abc.abstractmethod
    def activate(self, outputs: Mapping[str, Array]) -> dict[str, Array]:
        """The part of decoding that runs on the device, on a batch."""

    @abc.abstractmethod
    def decode(self, outputs: Mapping[str, Array]) -> list[Any]:
        """The result for each image in a batch of the module's outputs, in pixels."""


class OutlineMethod(Method):
    """A method that finds buildings through dense maps.

    Attributes:
      polygonizer: turns its maps into polygons.
    """

    polygonizer: Polygonizer

    @abc.abstractmethod
    def maps(self, activated: Mapping[str, np.ndarray]) -> OutlineMaps:
        """The dense result for one image."""

    def decode(self, outputs: Mapping[str, Array]) -> list[list[Building]]:
        return [self.polygonizer(self.maps(image)) for image in unbatch(self.activate(outputs))]


class InstanceMethod(Method):
    """A method that detects buildings one by one, in windows of `size`.

    Attributes:
      min_mean_score: on a scene, the score that a building needs as a mean over the windows that hold it.
    """

    min_mean_score: float

    @abc.abstractmethod
    def buildings(self, activated: Mapping[str, np.ndarray]) -> list[Building]:
        """The detections in one image. They may overlap."""

    def decode(self, outputs: Mapping[str, Array]) -> list[list[Building]]:
        return [self.buildings(image) for image in unbatch(self.activate(outputs))]


class RefinerMethod(Method):
    """A method that outlines the one building in the middle of a crop."""

    labels = ("polygons",)
    whole_examples = single_buildings = True

    @abc.abstractmethod
    def outlines(self, activated: Mapping[str, np.ndarray]) -> tuple[Building, Building]:
        """One image's building, and the baseline to compare it with. Their outlines are empty if none is found."""

    def decode(self, outputs: Mapping[str, Array]) -> list[Building]:
        return [self.outlines(image)[0] for image in unbatch(self.activate(outputs))]


class UpscaleMethod(Method):
    """A method whose `activate` gives `image`: [N, factor H, factor W, 3] uint8."""

    labels = ()
    factor: int

    def decode(self, outputs: Mapping[str, Array]) -> list[np.ndarray]:
        return list(np.asarray(self.activate(outputs)["image"]))


class HeightMethod(Method):
    """A method whose `activate` gives `heights`: [N, H, W] metres above ground."""

    def decode(self, outputs: Mapping[str, Array]) -> list[Any]:
        return list(np.asarray(self.activate(outputs)["heights"]))
