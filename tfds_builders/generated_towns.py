"""Generated towns and roofs as TFDS datasets."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import ClassVar

import tensorflow_datasets as tfds

from roofjax.data.datasets import ExampleBuilder
from roofjax.data.example import LABELS, Example
from roofjax.data.towns import generate_roof, generate_town

# Far from the seeds that people try by hand, so that a demo or test town is never one that a model trained on.
_FIRST_SEED = {"train": 1_000_000, "validation": 2_000_000}


@dataclasses.dataclass(eq=False)
class TownsConfig(tfds.core.BuilderConfig):
    """How many training examples, and for towns the side of each in pixels."""

    count: int = 0
    side: int = 0
    outskirts: bool = False


class GeneratedTowns(ExampleBuilder):
    """Towns from `roofjax.data.towns` at 0.3 m, with every kind of label. Apache-2.0; nothing is downloaded."""

    DESCRIPTION = "Generated towns with exact outlines, roof graphs, heights and classes."
    BUILDER_CONFIGS: ClassVar[list[TownsConfig]] = [
        TownsConfig(name="default", count=256, side=320),
        TownsConfig(name="tiny", count=8, side=128),
        TownsConfig(name="outskirts", count=400, side=352, outskirts=True),
    ]
    gsd = 0.3
    labels = LABELS

    def examples(self) -> Mapping[str, Iterable[Example]]:
        count, side = self.builder_config.count, self.builder_config.side

        def towns(split: str, count: int) -> Iterable[Example]:
            for seed in range(_FIRST_SEED[split], _FIRST_SEED[split] + count):
                yield generate_town(seed, (side, side), self.gsd, outskirts=self.builder_config.outskirts).example

        return {"train": towns("train", count), "validation": towns("validation", max(2, count // 16))}


class GeneratedRoofs(ExampleBuilder):
    """One house a picture, from `roofjax.data.towns.generate_roof`. Apache-2.0; nothing is downloaded."""

    DESCRIPTION = "Generated houses with exact roof graphs."
    BUILDER_CONFIGS: ClassVar[list[TownsConfig]] = [
        TownsConfig(name="default", count=3000),
        TownsConfig(name="tiny", count=16),
    ]
    gsd = 0.12
    labels = ("roof",)

    def examples(self) -> Mapping[str, Iterable[Example]]:
        counts = {"train": self.builder_config.count, "validation": max(4, self.builder_config.count // 30)}
        return {split: map(generate_roof, range(at, at + counts[split])) for split, at in _FIRST_SEED.items()}
