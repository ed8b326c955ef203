"""The benchmarks of roof graphs: pictures of one building each."""

import collections
import logging
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from roofjax.data.downloads import ManualBuilder
from roofjax.data.example import Example
from roofjax.errors import InputError
from roofjax.geometry.types import RoofGraph
from roofjax.io.crops import open_crops, read_whole
from roofjax.io.roof_benchmarks import read_faces, read_neighbours
from roofjax.io.text import log_counts, read_text

log = logging.getLogger(__name__)


class _Roofs(ManualBuilder, skip_registration=True):  # type: ignore[call-arg]
    labels = ("roof",)
    pictures: str

    def _names(self, root: Path) -> Mapping[str, Sequence[str]]:
        raise NotImplementedError

    def _graph(self, root: Path, name: str, counts: collections.Counter[str]) -> RoofGraph:
        raise NotImplementedError

    def _split(self, root: Path, split: str, names: Sequence[str]) -> Iterator[Example]:
        counts: collections.Counter[str] = collections.Counter()
        for name in names:
            (scene,) = open_crops(root / self.pictures / f"{name}.jpg")
            roof, (image, valid) = self._graph(root, name, counts), read_whole(scene)
            yield Example(image, self.gsd, name, valid, roof=roof.moved(~scene.grid.transform))
        log_counts(log, f"{self.name}, {split}", counts)

    def examples(self) -> Mapping[str, Iterable[Example]]:
        root = self.file(self.marker, "its list of names").parent
        splits = self._names(root)
        if not any(splits.values()):
            raise InputError(f"The lists in {root} name no roofs. Copy them again.")
        return {split: self._split(root, split, names) for split, names in splits.items()}


class Sga21(_Roofs):
    """Detached houses, from "Intuitive and Efficient Roof Modeling for Reconstruction and Synthesis".

    Ren et al., SIGGRAPH Asia 2021, arXiv 2109.07683. CC BY-NC 4.0. `train.txt` and `test.txt` list the names;
    one map sheet in twelve of the former is held out as `validation`. The pictures state no resolution.
    """

    DESCRIPTION = "Roof graphs of houses (Ren et al. 2021), CC BY-NC 4.0. Needs --manual-dir."
    MANUAL_DOWNLOAD_INSTRUCTIONS = (
        "Get dt_roof_image and dt_roof_label by way of github.com/llorz/SGA21_roofOptimization, and list their names "
        "in train.txt and test.txt beside them."
    )
    CITATION = "Ren et al. 2021, Intuitive and Efficient Roof Modeling for Reconstruction and Synthesis."
    LICENCE = "CC BY-NC 4.0"
    gsd, marker, pictures = 0.075, r"train\.txt", "dt_roof_image"

    def _names(self, root: Path) -> Mapping[str, Sequence[str]]:
        train, test = (read_text(root / f"{split}.txt").split() for split in ("train", "test"))
        held = [name for name in train if zlib.crc32(name.rpartition("_")[0].encode()) % 12 == 0]
        return {"train": [name for name in train if name not in held], "validation": held, "test": test}

    def _graph(self, root: Path, name: str, counts: collections.Counter[str]) -> RoofGraph:
        return read_faces(root / f"dt_roof_label/{name}.verts", root / f"dt_roof_label/{name}.faces", counts)


class Vwb(_Roofs):
    """Vectorizing World Buildings: 2,001 buildings of Atlanta, Paris and Las Vegas, from SpaceNet at about 0.3 m.

    Nauata and Furukawa, ECCV 2020, arXiv 1912.05135. The imagery is under SpaceNet's terms. As in HEAT, the first 50
    names of `valid_list.txt` are `validation` and the rest are `test`.
    """

    DESCRIPTION = "Vectorizing World Buildings (Nauata and Furukawa 2020). Needs --manual-dir."
    MANUAL_DOWNLOAD_INSTRUCTIONS = "Get cities_dataset by way of github.com/woodfrog/heat, and unpack it."
    CITATION = "Nauata and Furukawa 2020, Vectorizing World Buildings."
    LICENCE = "The imagery is under SpaceNet's terms."
    gsd, marker, pictures = 0.3, r"train_list\.txt", "rgb"

    def _names(self, root: Path) -> Mapping[str, Sequence[str]]:
        train, rest = (read_text(root / f"{split}_list.txt").split() for split in ("train", "valid"))
        return {"train": train, "validation": rest[:50], "test": rest[50:]}

    def _graph(self, root: Path, name: str, counts: collections.Counter[str]) -> RoofGraph:
        return read_neighbours(root / f"annot/{name}.npy", counts)


class EnschedeRoofs(Vwb):
    """Buildings of Enschede from an 8 cm orthophoto, in VWB's layout.

    Campoverde et al. 2024, Remote Sensing. For research only. All of `valid_list.txt` is `test`, and the
    last twentieth of `train_list.txt` is `validation`.
    """

    DESCRIPTION = "Roof graphs of Enschede (Campoverde et al. 2024), for research only. Needs --manual-dir."
    MANUAL_DOWNLOAD_INSTRUCTIONS = "Get cities_dataset by way of github.com/carecamp93/Automatic_Roof_Plane_Extraction."
    CITATION = "Campoverde et al. 2024, Remote Sensing."
    LICENCE = "For research only."
    gsd, alias = 0.08, "enschede(?!.?heights)"

    def _names(self, root: Path) -> Mapping[str, Sequence[str]]:
        splits = super()._names(root)
        train, cut = splits["train"], len(splits["train"]) - len(splits["train"]) // 20
        return {"train": train[:cut], "validation": train[cut:], "test": [*splits["validation"], *splits["test"]]}
