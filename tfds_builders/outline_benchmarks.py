"""The benchmarks of building outlines that come as masks or as polygon layers."""

import collections
import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import ClassVar

import numpy as np
import shapely
import tensorflow_datasets as tfds

from roofjax.data.building_crops import whole_buildings
from roofjax.data.downloads import ManualBuilder
from roofjax.data.example import Example
from roofjax.data.sheets import Sheet
from roofjax.data.splitting import by_shares
from roofjax.io.labels import open_labels

Pairs = Mapping[str, tuple[Path, ...]]
_TIFF = r"\.tiff?"


@dataclasses.dataclass(eq=False)
class ScaleConfig(tfds.core.BuilderConfig):
    """Metres per pixel of the examples."""

    gsd: float = 0.0


class _Outlines(ManualBuilder, skip_registration=True):  # type: ignore[call-arg]
    labels = ("polygons", "boxes")
    # Metres per pixel of the files.
    native: float
    tile: int | None = 512

    def _pairs(self) -> Mapping[str, Pairs]:
        """Each split's images with their labels."""
        raise NotImplementedError

    @property
    def gsd(self) -> float:  # type: ignore[override]
        return getattr(self.builder_config, "gsd", 0) or self.native

    def _tiles(self, image: Path, labels: Path) -> Iterator[Example]:
        return Sheet(image, self.native).with_outlines(labels).tiles(self.tile, gsd=self.gsd)

    def examples(self) -> Mapping[str, Iterable[Example]]:
        splits = self._pairs().items()
        return {split: (tile for pair in pairs.values() for tile in self._tiles(*pair)) for split, pairs in splits}

    def _in_folders(self, validation: str, name: str) -> Mapping[str, Pairs]:
        return {
            split: self.paired(f"{folder}/images?/({name}){_TIFF}", f"{folder}/labels?/({name}){_TIFF}")
            for split, folder in (("train", "train"), ("validation", validation), ("test", "test"))
        }


def _divided(pairs: Pairs, **shares: float) -> Mapping[str, Pairs]:
    return {split: {key: pairs[key] for key in keys} for split, keys in by_shares(pairs, **shares).items()}


class Whu(_Outlines):
    """The WHU aerial dataset: Christchurch, New Zealand, at 0.3 m, in 4,736, 1,036 and 2,416 tiles of 512 px."""

    DESCRIPTION = "WHU aerial building masks (Ji et al. 2019). Needs --manual-dir."
    CITATION = "Ji, Wei and Lu 2019, Fully Convolutional Networks for Multisource Building Extraction."
    LICENCE = "See its publishers' page. The imagery is Land Information New Zealand's."
    MANUAL_DOWNLOAD_INSTRUCTIONS = "Get the cropped aerial tiles and raster labels from gpcv.whu.edu.cn/data."
    native, marker = 0.3, f"(train|val|test)/images?/[^/]+{_TIFF}"

    def _pairs(self) -> Mapping[str, Pairs]:
        return self._in_folders("val", "[^/]+")


class Waterloo(_Outlines):
    """Kitchener-Waterloo, Canada, at 0.12 m, in tiles of 512 px. `waterloo/bicubic` reduces each to 0.3 m."""

    DESCRIPTION = "Waterloo building masks (He et al. 2022). Needs --manual-dir."
    CITATION = "He et al. 2022, Waterloo Building Dataset, Geomatica."
    LICENCE = "See its record on Harvard Dataverse."
    MANUAL_DOWNLOAD_INSTRUCTIONS = "Get the Waterloo Building Dataset from Harvard Dataverse."
    BUILDER_CONFIGS: ClassVar[list[ScaleConfig]] = [ScaleConfig(name="default"), ScaleConfig(name="bicubic", gsd=0.3)]
    native, marker = 0.12, f"(train|validation|test)/images?/[^/]+{_TIFF}"

    def _pairs(self) -> Mapping[str, Pairs]:
        return self._in_folders("validation", "[^/]+")


class Massachusetts(_Outlines):
    """Boston at 1 m: 137, 4 and 10 images, cut into tiles of 512 px. `massachusetts/bicubic` enlarges them to 0.3 m."""

    DESCRIPTION = "Massachusetts building masks (Mnih 2013). Needs --manual-dir."
    CITATION = "Mnih 2013, Machine Learning for Aerial Image Labeling."
    LICENCE = "See its publisher's page. The labels derive from OpenStreetMap."
    MANUAL_DOWNLOAD_INSTRUCTIONS = "Get the buildings' sat and map folders from cs.toronto.edu/~vmnih/data."
    BUILDER_CONFIGS: ClassVar[list[ScaleConfig]] = [ScaleConfig(name="default"), ScaleConfig(name="bicubic", gsd=0.3)]
    native, marker = 1.0, f"(sat|tiff/[a-z]+)/[^/]+{_TIFF}"

    def _pairs(self) -> Mapping[str, Pairs]:
        return {
            split: self.paired(
                f"(?:{at}/sat|tiff/{at})/([^/]+){_TIFF}", f"(?:{at}/map|tiff/{at}_labels)/([^/]+){_TIFF}"
            )
            for split, at in (("train", "train"), ("validation", "val(?:id)?"), ("test", "test"))
        }


class Inria(_Outlines):
    """Five cities at 0.3 m, cut into tiles of 512 px. Images 1 to 5 of each validate; the test set has no labels."""

    DESCRIPTION = "Inria aerial building masks (Maggiori et al. 2017). Needs --manual-dir."
    CITATION = "Maggiori et al. 2017, Can Semantic Labeling Methods Generalize to Any City?"
    LICENCE = "See its publishers' page."
    MANUAL_DOWNLOAD_INSTRUCTIONS = "Get AerialImageDataset from project.inria.fr/aerialimagelabeling, and undo the 7z."
    native, alias, marker = 0.3, "inria|AerialImageDataset", f"train/gt/[^/]+{_TIFF}"

    def _pairs(self) -> Mapping[str, Pairs]:
        return {
            split: self.paired(*(f"train/{folder}/([a-z-]+{number}){_TIFF}" for folder in ("images", "gt")))
            for split, number in (("train", r"(?:[6-9]|\d\d)"), ("validation", "[1-5]"))
        }


class Airs(_Outlines):
    """Christchurch, New Zealand, at 7.5 cm, cut into tiles of 1,024 px.

    `airs/crops` is like MTED's data (Wu, section 3.3.1): 10,164 whole buildings of the train and val scenes, split
    60 / 20 / 20. The paper's own selection is not published, so these are other buildings.
    """

    DESCRIPTION = "AIRS roof masks (Chen et al. 2019). Needs --manual-dir."
    CITATION = "Chen et al. 2019, Aerial Imagery for Roof Segmentation."
    LICENCE = "See its publishers' page. The imagery is Land Information New Zealand's."
    MANUAL_DOWNLOAD_INSTRUCTIONS = "Get the train, val and test folders by way of airs-dataset.com."
    BUILDER_CONFIGS: ClassVar[list[ScaleConfig]] = [ScaleConfig(name="default"), ScaleConfig(name="crops")]
    native, tile, marker = 0.075, 1024, rf"images?/christchurch_\d+{_TIFF}"
    crop_count = 10_164

    def _pairs(self) -> Mapping[str, Pairs]:
        return self._in_folders("val", r"christchurch_\d+")

    def examples(self) -> Mapping[str, Iterable[Example]]:
        if self.builder_config.name != "crops":
            return super().examples()
        pairs = self._pairs()
        buildings: dict[str, tuple[Path, shapely.Polygon]] = {}
        for key, (image, mask) in {**pairs["train"], **pairs["validation"]}.items():
            sheet = Sheet(image, self.native).with_outlines(mask)
            polygons = np.asarray(sheet.polygons)
            whole = whole_buildings(polygons, sheet.raster.grid.box, self.native)
            buildings |= {f"{key}#{index}": (image, polygons[index]) for index in whole}

        def crops(names: Iterable[str]) -> Iterator[Example]:
            outlines: dict[Path, list[shapely.Polygon]] = collections.defaultdict(list)
            for image, outline in map(buildings.__getitem__, names):
                outlines[image].append(outline)
            return (crop for image, own in outlines.items() for crop in Sheet(image, self.native).crops(own))

        count = min(self.crop_count, len(buildings))
        splits = by_shares(
            buildings, train=0.6 * count, validation=0.2 * count, test=0.2 * count, _=len(buildings) - count
        )
        return {split: crops(splits[split]) for split in ("train", "validation", "test")}


class Spacenet2(_Outlines):
    """SpaceNet 2's Las Vegas: 3,851 tiles of 650 px at about 0.3 m, split 60 / 20 / 20 as in Wu, section 2.3.1.

    Their 11 bits are scaled to 8. The paper's random split is not published, so this is another.
    """

    DESCRIPTION = "SpaceNet 2 building polygons of Las Vegas (Van Etten et al. 2018). Needs --manual-dir."
    CITATION = "Van Etten, Lindenbaum and Bacastow 2018, SpaceNet, arXiv 1807.01232."
    LICENCE = "CC BY-SA 4.0"
    MANUAL_DOWNLOAD_INSTRUCTIONS = "Get AOI_2_Vegas_Train by way of spacenet.ai."
    native, alias = 0.3, "spacenet|vegas"
    marker = rf"[^/]*(?:RGB-PanSharpen_AOI_2_Vegas|Vegas_PS-RGB)_img(\d+){_TIFF}"

    def _pairs(self) -> Mapping[str, Pairs]:
        # The challenge's test tiles have the same names, and no labels.
        images = rf"[^/]*(?<!test_public)/[^/]+/{self.marker}"
        return _divided(self.paired(images, r"[^/]*Vegas[^/]*_img(\d+)\.geojson"), train=60, validation=20, test=20)

    def _tiles(self, image: Path, labels: Path) -> Iterator[Example]:
        return Sheet(image, self.native, stretch=(0, 2047)).with_outlines(open_labels(labels)).tiles()


class OpenCities(_Outlines):
    """Tier 1 of the Open Cities AI Challenge: African cities from drones, at 2 to 20 cm, which each example records.

    Tiles are of 1,224 px and overlap by 100 (Zhao, section 3.3.1). The paper does not give its split: here a fifth of
    the scenes validate.
    """

    DESCRIPTION = "Open Cities building polygons (GFDRR 2020). Needs --manual-dir."
    CITATION = "GFDRR Labs 2020, Open Cities AI Challenge Dataset."
    LICENCE = "CC BY 4.0 or ODbL, scene by scene; the labels derive from OpenStreetMap."
    MANUAL_DOWNLOAD_INSTRUCTIONS = "Get train_tier_1 of the Open Cities AI Challenge from source.coop."
    native, alias, marker = 0.07, "open.?cities|train_tier_1", r"[^/]+-labels/[^/]+\.geojson"

    def _pairs(self) -> Mapping[str, Pairs]:
        scenes = self.paired(rf"(?<!tier_2/)[a-z]+/([^/]+)/\1{_TIFF}", r"([^/]+)-labels/\1\.geojson")
        return _divided(scenes, train=80, validation=20)

    def _tiles(self, image: Path, labels: Path) -> Iterator[Example]:
        return Sheet(image, self.native, measured=True).with_outlines(labels).tiles(1224, overlap=100)
