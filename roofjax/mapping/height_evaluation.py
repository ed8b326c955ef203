"""Scoring rasters of heights."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from roofjax.errors import InputError
from roofjax.geometry.pixels import draw
from roofjax.io.files import PathLike
from roofjax.io.labels import open_labels
from roofjax.io.rasters import find_rasters, read_header
from roofjax.io.values import ValueSource
from roofjax.metrics.heights import HeightTally

_WINDOW = 2048


def evaluate_heights(
    prediction: PathLike,
    truth: PathLike,
    *,
    footprints: PathLike | None = None,
    min_height: float = 1.0,
    height_unit: str | None = None,
    crs: str | None = None,
    layer: str | None = None,
    labels_crs: str | None = None,
    mask_value: Sequence[float] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> dict[str, Any]:
    """Scores heights on the pixels of the truth where both have a value, with `roofjax.metrics.height_scores`.

    Args:
      prediction: a raster or a folder of them, on any grid.
      truth: likewise.
      footprints: the true buildings, as any labels. They add scores on roof pixels and by building.
      min_height: see `height_sums`.
      height_unit: as for `predict`.

    The other arguments are those of `evaluate`.
    """
    frames = [read_header(path, crs=crs) for path in find_rasters(truth)]
    predicted, tally, compared = ValueSource(prediction, frames, unit=height_unit), HeightTally(min_height), 0
    labels = None if footprints is None else open_labels(footprints, layer=layer, crs=labels_crs, mask_value=mask_value)
    if labels:
        labels.check(frames)
    for done, frame in enumerate(frames, 1):
        true, (height, width) = ValueSource(frame.path, [frame], unit=height_unit), frame.grid.shape
        for row, column in np.array(list(np.ndindex(-(-height // _WINDOW), -(-width // _WINDOW)))) * _WINDOW:
            grid = frame.grid.window(row, column, min(_WINDOW, height - row), min(_WINDOW, width - column))
            found, wanted = predicted.of(frame).on(grid), true.of(frame).on(grid)
            tally.add(
                found, wanted, draw(grid.to_pixels(labels.on(frame, grid).polygons), grid.shape) if labels else None
            )
            compared += int(np.isfinite(found + wanted).sum())
        true.close()
        if progress:
            progress(done, len(frames))
    predicted.close()
    if not compared:
        raise InputError(f"{prediction} and {truth} have no pixel with data in common. Check their nodata values.")
    return tally.scores() | {"pixels": compared}
