"""Trained models that work building by building."""

import itertools
import logging
from collections.abc import Iterable, Iterator

import numpy as np
import shapely
from affine import Affine

from roofjax.data.example import Example
from roofjax.data.warping import fitting, warp
from roofjax.geometry.merging import merge_detections
from roofjax.geometry.pixels import valid_region
from roofjax.geometry.polygons import largest_part
from roofjax.geometry.types import Building
from roofjax.geometry.windows import Reader, Window, array_reader, varies
from roofjax.io.grids import apply
from roofjax.methods.contract import InstanceMethod, RefinerMethod, unbatch
from roofjax.methods.models import Model, OutlineModel

log = logging.getLogger(__name__)

# A detection this many pixels from its window's edge may go on beyond it.
_EDGE = 3
_BATCH_PIXELS = 512**2 // 2


class InstanceModel(OutlineModel):
    """Detects buildings in windows of its training size, which overlap by half."""

    method: InstanceMethod
    _warned = False

    def _detect(self, windows: list[tuple[int, int, np.ndarray, np.ndarray]]) -> Iterator[tuple[Building, bool]]:
        size = self.method.size
        count, inner = max(1, _BATCH_PIXELS // size**2), shapely.box(_EDGE, _EDGE, size - _EDGE, size - _EDGE)
        for start in range(0, len(windows), count):
            some = windows[start : start + count]
            images, valid = np.zeros((count, size, size, 3), np.uint8), np.zeros((count, size, size), bool)
            images[: len(some)], valid[: len(some)] = [w[2] for w in some], [w[3] for w in some]
            results = unbatch(self._run(images, valid))
            for (row, column, _, data), result in zip(some, results, strict=False):
                if result["full"] and not self._warned:
                    self._warned = True
                    log.warning("A window holds as many buildings as the model has room for, so some may be missed.")
                for building in self.method.buildings(result):
                    outline = largest_part(building.outline.intersection(valid_region(data)))
                    if outline.area > 1:
                        moved = apply(Affine.translation(column, row), outline)
                        yield Building(moved, building.score), not inner.covers(outline)

    def detect(self, read: Reader, shape: tuple[int, int], tile: Window) -> list[tuple[Building, bool]]:
        """The detections of the windows that start in one tile of a scene, and whether its window cuts each."""
        size, step = self.method.size, self.method.size // 2
        # Windows lie on one lattice, whatever the tile, and four of them hold each pixel.
        rows, columns = (
            list(range(-(-start // step) * step if start else -step, min(start + length, total), step))
            for start, length, total in zip(tile[:2], tile[2:], shape, strict=True)
        )
        extent = rows and columns and (rows[0], columns[0], rows[-1] - rows[0] + size, columns[-1] - columns[0] + size)
        if not extent or not (pixels := read(*extent)):
            return []
        parts = {(y, x): np.s_[y - rows[0] :, x - columns[0] :] for y, x in itertools.product(rows, columns)}
        views = ((*at, pixels[0][i][:size, :size], pixels[1][i][:size, :size]) for at, i in parts.items())
        # Nodata and fill of one colour are skipped.
        return list(self._detect([(y, x, image, valid) for y, x, image, valid in views if varies(image, valid)]))

    def merge(self, tiles: Iterable[list[tuple[Building, bool]]]) -> list[Building]:
        """A scene's buildings, from what `detect` found in each tile."""
        found = list(itertools.chain.from_iterable(tiles))
        buildings, cut = [building for building, _ in found], [cut for _, cut in found]
        return merge_detections(buildings, cut, windows=4, min_score=self.method.min_mean_score)

    def __call__(self, example: Example) -> list[Building]:
        read = array_reader(example.image, example.valid_mask)
        return self.merge([self.detect(read, example.shape, (0, 0, *example.shape))])


class RefinerModel(Model):
    """Outlines the building in the middle of a picture, of any size and shape."""

    finds = "the outline of a given building"
    method: RefinerMethod

    def outlines(self, example: Example) -> list[Building]:
        """The building, and the method's baseline for it, in the example's pixels."""
        size = self.method.size
        transform = fitting(example.shape, size)
        fitted = warp(example.only(()), transform, (size, size))
        result = next(unbatch(self._run(fitted.image[None], fitted.valid_mask[None])))
        return [Building(largest_part(apply(~transform, b.outline)), b.score) for b in self.method.outlines(result)]

    def __call__(self, example: Example) -> Building:
        """The building, in the example's pixels. Its outline is empty if none is found."""
        return self.outlines(example)[0]
