"""The benchmarks of heights, in tiles of 512 px."""

import dataclasses
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import ClassVar

import numpy as np
import tensorflow_datasets as tfds

from roofjax.data.downloads import ManualBuilder
from roofjax.data.example import Example
from roofjax.data.sheets import Sheet
from roofjax.data.splitting import by_shares
from roofjax.errors import InputError
from roofjax.io.elevation import Elevation
from roofjax.io.masks import read_values
from roofjax.io.rasters import open_raster, reading
from roofjax.io.values import ValueSource

Files = Mapping[str, tuple[Path, ...]]
# Classes 1 to 6: building, impervious surface, low vegetation, tree, car and clutter.
_ISPRS = ((0, 0, 1), (1, 1, 1), (0, 1, 1), (0, 1, 0), (1, 1, 0), (1, 0, 0))


def _band(path: Path) -> np.ndarray:
    return read_values(str(path), (1,))[..., 0]


@dataclasses.dataclass(eq=False)
class LevelsConfig(tfds.core.BuilderConfig):
    """The metres that one level of the 8-bit nDSM stands for."""

    metres: float = 0.1


class _Heights(ManualBuilder, skip_registration=True):  # type: ignore[call-arg]
    labels: Sequence[str] = ("polygons", "boxes", "heights", "classes")

    def _files(self) -> tuple[Files, Mapping[str, Iterable[str]]]:
        """Each image with its labels, and the keys of each split."""
        raise NotImplementedError

    def _sheet(self, image: Path, *labels: Path) -> Sheet:
        raise NotImplementedError

    def examples(self) -> Mapping[str, Iterable[Example]]:
        files, splits = self._files()

        def tiles(keys: Iterable[str]) -> Iterator[Example]:
            return (tile for key in keys if key in files for tile in self._sheet(*files[key]).tiles(512))

        return {split: tiles(keys) for split, keys in splits.items()}


class _Isprs(_Heights, skip_registration=True):  # type: ignore[call-arg]
    CITATION = "Rottensteiner et al. 2014, the ISPRS 2D Semantic Labeling benchmark; nDSM by Gerke 2015."
    LICENCE = "For research, under the ISPRS benchmark's conditions."
    MANUAL_DOWNLOAD_INSTRUCTIONS = "Get the orthophotos, labels and normalised DSMs by way of isprs.org."
    BUILDER_CONFIGS: ClassVar[list[LevelsConfig]] = [LevelsConfig(name="default")]

    def _sheet(self, image: Path, *labels: Path) -> Sheet:
        # Some of Potsdam's labels are a few levels off their colours.
        sheet, bright = Sheet(image, self.gsd), read_values(str(labels[0]), (0, 0, 0)) > 127
        classes = np.zeros(bright.shape[:2], np.uint8)
        for number, colour in enumerate(_ISPRS, 1):
            classes[(bright == colour).all(-1)] = number
        sheet.with_regions(classes == 1).with_array("classes", classes)
        return sheet.with_heights(Elevation([sheet.raster], ndsm=labels[1]), self.builder_config.metres)


class Vaihingen(_Isprs):
    """ISPRS Vaihingen at 9 cm, with infrared, red and green as its colours. The split is Li's, section 4.1.1."""

    DESCRIPTION = "ISPRS Vaihingen: heights, land cover and buildings. Needs --manual-dir."
    gsd, marker = 0.09, r"top/top_mosaic_09cm_area(\d+)\.tif"
    SPLITS: ClassVar = {"train": (1, 3, 5, 7, 13, 17, 21, 23, 26, 32, 37), "test": (11, 15, 28, 30, 34)}

    def _files(self) -> tuple[Files, Mapping[str, Iterable[str]]]:
        splits = {split: list(map(str, areas)) for split, areas in self.SPLITS.items()}
        area = f"area({'|'.join(splits['train'] + splits['test'])})"
        files = self.paired(
            rf"top/top_mosaic_09cm_{area}\.tif",
            rf"gts_for_participants/top_mosaic_09cm_{area}\.tif",
            rf"(?:ndsm[^/]*/[^/]*{area}|[^/]*{area}_normalized[^/]*)\.(?:jpg|tif)",
        )
        return files, splits


class Potsdam(_Isprs):
    """ISPRS Potsdam at 5 cm, in the benchmark's own split. A sheet with no labels is left out.

    The scale of its 8-bit nDSM is not confirmed. For another than 0.1 m a level, build
    `Potsdam(config=LevelsConfig(name="mine", metres=...))` and train on that folder.
    """

    DESCRIPTION = "ISPRS Potsdam: heights, land cover and buildings. Needs --manual-dir."
    gsd, marker = 0.05, r"top_potsdam_(\d+)_(\d+)_RGB\.tif"
    TEST = re.compile(r"[2-6]_1[34]|[4-6]_15|7_13")

    def _files(self) -> tuple[Files, Mapping[str, Iterable[str]]]:
        # The participants' labels are a part of the complete ones, and both are often there.
        labels = r"top_potsdam_(\d+)_(\d+)_label\.tif"
        labels = f"5_Labels_all/{labels}" if self.files(f"5_Labels_all/{labels}") else labels
        files = self.paired(labels, self.marker, r"dsm_potsdam_0?(\d+)_0?(\d+)_normalized_lastools\.jpg")
        test = [key for key in files if self.TEST.fullmatch(key)]
        splits = {"train": [key for key in files if key not in test], "test": test}
        return {key: (image, label, heights) for key, (label, image, heights) in files.items()}, splits


class Urban3d(_Heights):
    """The Urban 3D challenge's satellite images at 0.5 m. Pixels that it calls uncertain count as having no data.

    Li, section 4.1.2, splits its 174 training images 130 / 44, without naming them: this is another such split. The
    challenge's own test images are `challenge`.
    """

    DESCRIPTION = "Urban 3D: heights and buildings (Goldberg et al. 2017). Needs --manual-dir."
    CITATION = "Goldberg, Brown and Wang 2017, A Benchmark for Building Footprint Classification."
    LICENCE = "See the challenge's terms."
    MANUAL_DOWNLOAD_INSTRUCTIONS = "Get Urban_3D_Challenge by way of spacenet.ai."
    gsd, labels, alias, marker = 0.5, ("polygons", "boxes", "heights"), "urban.?3d", r"[^/]+_GTL\.tif"

    def _files(self) -> tuple[Files, Mapping[str, Iterable[str]]]:
        files = self.paired(*(rf"([^/]+)_{kind}\.tif" for kind in ("RGB", "DSM", "DTM", "GTL", "GTI")))
        others = self.files(r"0[23]-[^/]*/[^/]+/([^/]+)_RGB\.tif")
        return files, by_shares(files.keys() - others.keys(), train=130, test=44) | {"challenge": list(others)}

    def _sheet(self, image: Path, *labels: Path) -> Sheet:
        sheet, kinds = Sheet(image, self.gsd), _band(labels[2])
        sheet.with_regions(_band(labels[3]) * (kinds == 6)).with_array("valid", kinds != 65)
        return sheet.with_heights(Elevation([sheet.raster], dsm=labels[0], dtm=labels[1]))


class EnschedeHeights(_Heights):
    """Enschede at 25 cm (Zhao, section 6.3.1), from your own sheets. A quarter of them are `test`, as in the paper."""

    DESCRIPTION = "Heights and land cover of Enschede, from PDOK's open data. Needs --manual-dir."
    CITATION = "Zhao, thesis on geometric building modelling, chapter 6."
    LICENCE = "That of Beeldmateriaal, AHN and BGT."
    MANUAL_DOWNLOAD_INSTRUCTIONS = (
        "It is no archive: from pdok.nl, make GeoTIFFs of the same names in images/ (25 cm), ndsm/ and classes/."
    )
    gsd, labels, marker = 0.25, ("heights", "classes"), r"ndsm/[^/]+\.tiff?"

    def _files(self) -> tuple[Files, Mapping[str, Iterable[str]]]:
        files = self.paired(*(rf"{folder}/([^/]+)\.tiff?" for folder in ("images", "ndsm", "classes")))
        return files, by_shares(files, train=3, test=1)

    def _sheet(self, image: Path, *labels: Path) -> Sheet:
        sheet = Sheet(image, self.gsd, measured=True)
        cover = ValueSource(labels[1], [sheet.raster], lengths=False).of(sheet.raster)
        sheet.rasters["classes"] = lambda at: np.nan_to_num(cover.on(sheet.raster.grid.window(*at))).astype(np.uint8)
        return sheet.with_heights(Elevation([sheet.raster], ndsm=labels[0]))


class Flair(_Heights):
    """FLAIR #1: France at 0.2 m, with 19 classes of which 1 is building. A tenth of the training zones validate."""

    DESCRIPTION = "FLAIR #1: heights, land cover and buildings (Garioud et al. 2022). Needs --manual-dir."
    CITATION = "Garioud et al. 2022, FLAIR #1: semantic segmentation and domain adaptation dataset."
    LICENCE = "Etalab Open Licence 2.0"
    MANUAL_DOWNLOAD_INSTRUCTIONS = "Get the aerial images and labels from ignf.github.io/FLAIR."
    gsd, marker = 0.2, r"IMG_(\d+)\.tif"

    def _files(self) -> tuple[Files, Mapping[str, Iterable[str]]]:
        files = self.paired(self.marker, r"MSK_(\d+)\.tif")
        test = self.files(rf"[^/]*test/[^/]+/[^/]+/img/{self.marker}")
        zones = {key: "/".join(paths[0].parts[-4:-2]) for key, paths in files.items() if key not in test}
        held = set(by_shares(set(zones.values()), train=9, validation=1)["validation"])
        train, validation = ([key for key in zones if (zones[key] in held) == side] for side in (False, True))
        return files, {"train": train, "validation": validation, "test": list(test)}

    def _sheet(self, image: Path, *labels: Path) -> Sheet:
        sheet, classes = Sheet(image, self.gsd), _band(labels[0]).astype(np.uint8)
        if len(sheet.raster.band_names) != 5:
            raise InputError(f"{image} lacks FLAIR's five bands, of which the last is height. Fetch it again.")
        with open_raster(str(image)) as file, reading(str(image)):
            heights = file.read(5) * np.float32(0.2)
        return sheet.with_regions(classes == 1).with_array("classes", classes).with_array("heights", heights)
