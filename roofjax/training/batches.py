"""The batches of a run."""

from collections.abc import Mapping, Sequence
from typing import Any

import grain
import jax

from roofjax.data import pipeline
from roofjax.data.augmentation import Augmentation
from roofjax.data.building_crops import BuildingCrops
from roofjax.data.datasets import Dataset
from roofjax.data.example import Example
from roofjax.methods import Method
from roofjax.training.workdir import Progress

Sources = tuple[Sequence[Dataset], Sequence[float]]

_PLAIN, _COLLAGES, _TARGET = range(3)
_SURVEYED = 1000  # Examples a dataset.


def _no_targets(example: Example) -> pipeline.Batch:
    return {}


class Batches:
    """Streams that are each read ahead from their own position: plain batches, collages, and images to adapt to."""

    def __init__(
        self, method: Method, config: Mapping[str, Any], labelled: Sources, target: Sources | None, gsd: float
    ) -> None:
        self._method, self._config, self._gsd = method, config, gsd

        def examples(dataset: Dataset) -> Sequence[Example]:
            split = dataset.split("train", cache=config["data"]["cache"])
            return BuildingCrops(split, str(dataset.folder)) if method.single_buildings else split

        self._sources = {
            kind: ([examples(dataset) for dataset in sources[0]], sources[1])
            for kind, sources in ((_PLAIN, labelled), (_TARGET, target))
            if sources
        }
        self._streams: dict[int, grain.DatasetIterator] = {}
        spread = ((split, range(0, len(split), -(-len(split) // _SURVEYED))) for split in self._sources[_PLAIN][0])
        method.survey(split[index].only(method.labels) for split, indices in spread for index in indices)

    def _next(self, kind: int, start: int) -> pipeline.Batch:
        config, labelled = self._config, kind != _TARGET
        if kind not in self._streams:
            examples = pipeline.crops(
                *self._sources[_PLAIN if labelled else _TARGET],
                labels=self._method.labels if labelled else (),
                augmentation=Augmentation(**config["augmentation"]),
                size=config["data"]["crop"],
                gsd=None if self._method.whole_examples else self._gsd,
                seed=(config["seed"] * 2000 + (0, 1000, 500)[kind]) % 2**31,
            )
            self._streams[kind] = pipeline.batches(
                pipeline.collages(examples, config["dynamic_scale"]["images"]) if kind == _COLLAGES else examples,
                self._method.targets if labelled else _no_targets,
                batch_size=config["batch_size"],
                start=start,
                host=(jax.process_index(), jax.process_count()),
                workers=config["data"]["workers"],
            )
        return next(self._streams[kind])

    def next(self, progress: Progress) -> pipeline.Batch:
        """The batch for the step after `progress`."""
        if progress.collage_next:
            batch = self._next(_COLLAGES, progress.collages)
        else:
            batch = self._next(_PLAIN, progress.step - progress.collages)
        if _TARGET in self._sources:
            batch |= {f"target_{name}": array for name, array in self._next(_TARGET, progress.step).items()}
        return batch

    def close(self) -> None:
        """Stops reading ahead."""
        for stream in self._streams.values():
            stream.close()
