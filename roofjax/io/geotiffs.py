"""Writing GeoTIFFs."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import rasterio

from roofjax.io.grids import Grid

_BLOCK = 512


@contextlib.contextmanager
def new_geotiff(path: Path, grid: Grid, count: int, dtype: str, **options: Any) -> Iterator[rasterio.io.DatasetWriter]:
    """Yields a tiled, compressed file on a grid. If it cannot be written whole, that is an `OSError`."""
    if grid.georeferenced:
        options |= {"crs": grid.crs and grid.crs.to_wkt(), "transform": grid.transform}
    options |= {"compress": "deflate", "predictor": 3 if dtype == "float32" else 2, "bigtiff": "IF_SAFER"}
    options |= {"tiled": True, "blockxsize": _BLOCK, "blockysize": _BLOCK}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(path, "w", "GTiff", *grid.shape[::-1], count, dtype=dtype, **options) as file:
                yield file
            # GDAL reports no error when the disk fills up as it closes a file.
            with rasterio.open(path) as file:
                file.checksum(1)
    except rasterio.errors.RasterioError as error:
        raise OSError("it came out incomplete") from error
