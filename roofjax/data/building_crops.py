"""Examples of one building each, cut from larger ones (Wu, section 3.3.1)."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import shapely
from affine import Affine

from roofjax.data.example import Example
from roofjax.data.warping import warp
from roofjax.errors import InputError
from roofjax.geometry.pixels import valid_region

# The paper's context: 40 % of the building's size, and 30 pixels of 7.5 cm.
_GROWTH, _PADDING = 1.4, 2.25
_SMALLEST = 10.0  # Square metres.


def crop_window(outline: shapely.Geometry, gsd: float) -> tuple[int, int, int, int]:
    """The (row, column, height, width) of the square round an outline, in its pixels of `gsd` metres."""
    low, high = np.reshape(outline.bounds, (2, 2))
    side = int(np.ceil(_GROWTH * (high - low).max() + _PADDING / gsd))
    column, row = np.rint((low + high - side) / 2).astype(int).tolist()
    return row, column, side, side


def whole_buildings(polygons: Iterable[shapely.Polygon], data: shapely.Geometry, gsd: float) -> list[int]:
    """Which polygons are not cut by the edge of the region with `data`, nor mere sheds."""
    inside = data.buffer(-0.5)
    return [i for i, p in enumerate(polygons) if p.area * gsd**2 >= _SMALLEST and inside.covers(p)]


def _whole(example: Example) -> list[int]:
    return whole_buildings(example.polygons, valid_region(example.valid_mask), example.gsd) if example.polygons else []


def _crop(example: Example, index: int) -> Example:
    outline = (example.polygons or ())[index]
    row, column, *shape = crop_window(outline, example.gsd)
    alone = Example(example.image, example.gsd, f"{example.name}#{index}", example.valid, polygons=(outline,))
    return warp(alone, Affine.translation(-column, -row), (shape[0], shape[1]))


def building_crops(example: Example) -> Iterator[Example]:
    """A crop round each whole building, labelled with that building alone."""
    return (_crop(example, index) for index in _whole(example))


class BuildingCrops(Sequence[Example]):
    """Random access to the `building_crops` of all examples. `name` is for messages."""

    def __init__(self, examples: Sequence[Example], name: str) -> None:
        self._examples = examples
        self._index = [(number, index) for number, example in enumerate(examples) for index in _whole(example)]
        if not self._index:
            raise InputError(f"{name} holds no whole building to cut out. Prepare it with a larger --tile.")

    def __len__(self) -> int:
        return len(self._index)

    def __getitem__(self, position: int) -> Example:  # type: ignore[override]
        number, index = self._index[position]
        return _crop(self._examples[number], index)
