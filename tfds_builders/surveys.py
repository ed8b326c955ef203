"""The papers' datasets that are cut from a survey's own files, which are not public as archives."""

import collections
import contextlib
import logging
from collections.abc import Iterable, Iterator, Mapping

from roofjax.data.downloads import ManualBuilder
from roofjax.data.example import Example
from roofjax.data.frame_preparation import frame_example, shown_roofs
from roofjax.data.sheets import Sheet
from roofjax.data.splitting import by_shares
from roofjax.io.cameras import read_cameras
from roofjax.io.frames import Frames
from roofjax.io.text import log_counts

log = logging.getLogger(__name__)


class Swoop(ManualBuilder):
    """Orthophotos as whole patches of 256 px at 0.25 m, split 60 / 10 / 30 by file (He, section 3.2.1).

    Any orthophotos serve. Those with no georeference are taken to be at SWOOP's 0.2 m.
    """

    DESCRIPTION = "Patches of orthophotos for super-resolution, like He's SWOOP 2010. Needs --manual-dir."
    CITATION = "Southwestern Ontario Orthophotography Project 2010; He, thesis on rooftop delineation, chapter 3."
    LICENCE = "Under licence from the Ontario Ministry of Natural Resources."
    MANUAL_DOWNLOAD_INSTRUCTIONS = "It is no archive: put orthophotos in a folder, as GeoTIFF or JPEG 2000."
    gsd, labels, marker = 0.25, (), r"([^/]+)\.(?:tiff?|jp2)"

    def examples(self) -> Mapping[str, Iterable[Example]]:
        files = self.files(self.marker)

        def patches(keys: Iterable[str]) -> Iterator[Example]:
            tiles = (tile for key in keys for tile in Sheet(files[key], 0.2, measured=True).tiles(256, gsd=self.gsd))
            return (tile for tile in tiles if tile.shape == (256, 256))

        return {split: patches(keys) for split, keys in by_shares(files, train=6, validation=1, test=3).items()}


class Tromso(ManualBuilder):
    """3D roofs in oriented frames, at 256 px (Foss, section 4.2): closed graphs of up to 10 corners, one view each.

    They are split 80 / 5 / 15 into train, validation and test. The thesis also discarded pairs by eye.
    """

    DESCRIPTION = "Roof graphs projected into aerial frames, like Foss's of Tromsø. Needs --manual-dir."
    CITATION = "Foss, thesis on roof structures from aerial images, section 4.2."
    LICENCE = "That of your frames and of the roofs; Norway's FKB is not open."
    MANUAL_DOWNLOAD_INSTRUCTIONS = (
        "It is no archive: make a folder of frames/, cameras.csv, interior.yaml, and roofs/ with CityJSON or corner "
        "dictionaries."
    )
    gsd, labels, alias, marker = 0.1, ("roof",), "troms[oø]", r"cameras\.(?:csv|txt)"

    def examples(self) -> Mapping[str, Iterable[Example]]:
        cameras, counts = self.file(self.marker, "cameras.csv"), collections.Counter[str]()
        root, block = cameras.parent, read_cameras(cameras)
        frames = Frames(root / "frames", block)
        shown = shown_roofs(
            frames, block, root / "roofs", counts, labels_crs=None, max_corners=10, closed=True, one_view=True, seed=0
        )
        log_counts(log, self.name, counts)
        named = {f"{roof.name}#{index}": (roof, views[0]) for index, (roof, views) in enumerate(shown)}

        def crops(names: Iterable[str]) -> Iterator[Example]:
            with contextlib.closing(frames):
                for roof, view in map(named.__getitem__, names):
                    if example := frame_example(frames, view, roof, 256, counts):
                        yield example

        return {split: crops(names) for split, names in by_shares(named, train=80, validation=5, test=15).items()}
