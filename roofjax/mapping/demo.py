"""The whole path, from a GeoTIFF to scores, on a generated town."""

import contextlib
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import rasterio
from affine import Affine

from roofjax.data.towns import generate_town
from roofjax.geometry.polygons import as_array
from roofjax.geometry.types import Building
from roofjax.io.files import PathLike, staged
from roofjax.io.grids import apply
from roofjax.io.writers import write_layer
from roofjax.mapping.evaluation import evaluate
from roofjax.mapping.prediction import predict
from roofjax.viz.report import report_page

REPORT = "report.html"
_FILES = ("town.tif", "truth.gpkg", "buildings.gpkg", "buildings.png", REPORT)
_SHAPE, _GSD = (640, 896), 0.3
# Open sea, so that nobody takes the town for a real one.
_CRS, _TRANSFORM = pyproj.CRS.from_epsg(32631), Affine(_GSD, 0, 500_000, 0, -_GSD, 6_100_000)


def run_demo(folder: PathLike, *, seed: int, overwrite: bool = False) -> dict[str, Any]:
    """Writes a generated town, its true and predicted buildings, and a report. Returns the scores."""
    with contextlib.ExitStack() as stack:
        paths = [stack.enter_context(staged(Path(folder) / name, overwrite=overwrite)) for name in _FILES]
        image, truth, buildings, picture, report = paths
        example = generate_town(seed, _SHAPE, _GSD).example
        profile = {"height": _SHAPE[0], "width": _SHAPE[1], "count": 3, "dtype": "uint8", "compress": "deflate"}
        with rasterio.open(image, "w", "GTiff", crs=_CRS.to_wkt(), transform=_TRANSFORM, **profile) as dataset:
            dataset.write(np.moveaxis(example.image, -1, 0))
        write_layer(truth, [Building(p) for p in apply(_TRANSFORM, as_array(example.polygons or ()))], _CRS)

        result = predict(image)
        result.save(buildings)
        result.save(picture)
        scores = evaluate(buildings, truth, images=image, min_area=10)
        facts = {
            "Buildings found": scores["predicted_buildings"],
            "Buildings in the town": scores["true_buildings"],
            "Area IoU": f"{scores['iou']:.2f}",
            "Building F1": f"{scores['building_f1']:.2f}",
        }
        note = "Scores count buildings of 10 m² or more. Generated towns are easier than real ones."
        report.write_text(report_page("A generated town, mapped", result.picture(), facts, note), encoding="utf-8")
    return scores
