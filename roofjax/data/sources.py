"""Datasets by folder or builder name, with the weights that compose them."""

import importlib
import math
from pathlib import Path

from roofjax.data.datasets import MARKER, Dataset, ExampleBuilder, open_dataset
from roofjax.errors import InputError, suggest
from roofjax.io.files import check_input


def builders() -> dict[str, tuple[type[ExampleBuilder], str | None]]:
    """Each builder and config by its TFDS name; a builder's name alone is its default config."""
    package = importlib.import_module("roofjax.tfds_builders")
    found: dict[str, tuple[type[ExampleBuilder], str | None]] = {}
    exported = (getattr(package, name) for name in package.__all__)
    for builder in (kind for kind in exported if issubclass(kind, ExampleBuilder)):
        found[builder.name] = builder, None
        found |= {f"{builder.name}/{config.name}": (builder, config.name) for config in builder.BUILDER_CONFIGS[1:]}
    return found


def find_dataset(name: str, manual_dir: str = "") -> Dataset:
    """Opens a dataset's folder, or a builder's dataset, which is built on first use under TFDS's data folder.

    `manual_dir` holds the downloaded files that some builders need; by default it is TFDS's `downloads/manual`.
    """
    known = builders()
    # A download is often unpacked into a folder of its builder's name.
    if Path(name).exists() and (name not in known or (Path(name) / MARKER).exists()):
        return open_dataset(name)
    if name not in known:
        raise InputError(f"{name} is neither a dataset folder nor a builder. {suggest(name, known)}")
    kind, config = known[name]
    builder = kind(config=config)
    return open_dataset(builder.build(manual_dir=check_input(manual_dir) if manual_dir else None))


def parse_source(source: str) -> tuple[str, float | None]:
    """Splits "DATASET=WEIGHT" into its parts. The weight is optional."""
    name, equals, weight = source.rpartition("=")
    if not equals or Path(source).exists():
        return source, None
    try:
        if 0 < float(weight) < math.inf:
            return name, float(weight)
    except ValueError:
        pass
    raise InputError(f"{source} has no valid weight. Write a positive number, e.g. {name}=0.5.")


def open_sources(sources: tuple[str, ...], manual_dir: str = "") -> tuple[list[Dataset], list[float]]:
    """Datasets, and each one's share of training examples: as given, or in proportion to size."""
    if not sources:
        raise InputError("This config names no data. Pass --data with a dataset from `roofjax prepare`.")
    names, given = zip(*map(parse_source, sources), strict=True)
    if None in given and any(given):
        raise InputError(f"{names[given.index(None)]} has no weight, but other datasets do. Give all one, or none.")
    datasets = [find_dataset(name, manual_dir) for name in names]
    weights = [weight or dataset.sizes.get("train", 1) for weight, dataset in zip(given, datasets, strict=True)]
    return datasets, [weight / sum(weights) for weight in weights]
