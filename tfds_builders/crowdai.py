"""The crowdAI Mapping Challenge, with or without its duplicates."""

from collections.abc import Iterable, Iterator, Mapping
from typing import ClassVar

import numpy as np
import tensorflow_datasets as tfds
from PIL import Image
from scipy.fft import dctn

from roofjax.data.downloads import ManualBuilder
from roofjax.data.example import Example
from roofjax.data.sheets import Sheet
from roofjax.errors import InputError
from roofjax.io.labels import CocoLabels
from roofjax.io.text import read_json

_BITS = 1 << np.arange(63)


def _hashes(image: np.ndarray) -> np.ndarray:
    """[8]: the signs of a picture's 63 lowest frequencies, for each of its mirrors and quarter turns."""
    grey = np.asarray(Image.fromarray(image).convert("F").resize((32, 32), Image.Resampling.BOX))
    views = np.array([np.rot90(side, turns) for side in (grey, grey.T) for turns in range(4)])
    return (dctn(views, axes=(1, 2))[:, :8, :8].reshape(8, -1)[:, 1:] > 0) @ _BITS


def _unseen(examples: Iterable[Example], seen: set[int]) -> Iterator[Example]:
    for example in examples:
        hashes = _hashes(example.image)
        # A turned copy is compressed anew, which may flip a bit.
        if seen.isdisjoint((hashes[:, None] ^ np.append(_BITS, 0)).ravel().tolist()):
            seen.add(int(hashes[0]))
            yield example


class Crowdai(ManualBuilder):
    """280,741 and 60,317 satellite tiles of 300 px at about 0.3 m. Boxes are those of the polygons.

    Most of its images occur several times, mirrored or turned, and 93 % of the validation images also occur in
    training (arXiv 2304.02296). `crowdai/deduplicated` keeps one of each, by a perceptual hash, and drops from training
    what validation holds. `crowdai/small` reads `annotation-small.json`.
    """

    DESCRIPTION = "crowdAI Mapping Challenge building polygons (Mohanty et al. 2020). Needs --manual-dir."
    CITATION = "Mohanty et al. 2020, Deep Learning for Understanding Satellite Imagery: An Experimental Survey."
    LICENCE = "See the challenge's rules. It derives from SpaceNet."
    MANUAL_DOWNLOAD_INSTRUCTIONS = "Get train.tar.gz and val.tar.gz from aicrowd.com/challenges/mapping-challenge."
    BUILDER_CONFIGS: ClassVar[list[tfds.core.BuilderConfig]] = [
        tfds.core.BuilderConfig(name=name) for name in ("default", "small", "deduplicated")
    ]
    gsd, labels = 0.3, ("polygons", "boxes")
    alias, marker = "crowd.?ai|aicrowd", r"(train|val)/annotation(-small)?\.json"

    def _split(self, folder: str) -> Iterator[Example]:
        name = "annotation-small" if self.builder_config.name == "small" else "annotation"
        if not (images := self.files(rf"{folder}/images/([^/]+)\.jpg")):
            return
        path = self.file(rf"{folder}/{name}\.json", f"{folder}/{name}.json")
        labels = CocoLabels(path, read_json(path), {})
        for stem in labels.sizes:
            if stem not in images:
                raise InputError(f"{path} lists {stem}.jpg, which is not in {folder}/images. Unpack it again.")
            yield from Sheet(images[stem], self.gsd).with_outlines(labels).tiles()

    def examples(self) -> Mapping[str, Iterable[Example]]:
        if self.builder_config.name != "deduplicated":
            return {"train": self._split("train"), "validation": self._split("val")}
        held: set[int] = set()
        kept = {example.name for example in _unseen(self._split("val"), held)}
        validation = (example for example in self._split("val") if example.name in kept)
        return {"train": _unseen(self._split("train"), held), "validation": validation}
