"""The whole path, from a GeoTIFF to scores, on a generated town."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
from affine import Affine

from roofjax.data.towns import generate_town
from roofjax.geometry.polygons import as_array
from roofjax.geometry.types import Building
from roofjax.io.files import PathLike, staged
from roofjax.io.geotiffs import new_geotiff
from roofjax.io.grids import Grid, apply
from roofjax.io.writers import write_layer
from roofjax.mapping.evaluation import evaluate
from roofjax.mapping.prediction import predict

REPORT = "report.html"
_FILES = ("town.tif", "heights.tif", "truth.gpkg", "buildings.gpkg", "buildings.city.json", "buildings.png", REPORT)
_SHAPE, _GSD = (416, 512), 0.3
# Open sea, so that nobody takes the town for a real one.
_CRS, _TRANSFORM = pyproj.CRS.from_epsg(32631), Affine(_GSD, 0, 500_000, 0, -_GSD, 6_100_000)


def run_demo(
    folder: PathLike, *, seed: int, overwrite: bool = False, progress: Callable[[int, int], None] | None = None
) -> dict[str, Any]:
    """Writes a generated town, its true and predicted buildings in 2D and 3D, and a page. Returns the scores."""
    with contextlib.ExitStack() as stack:
        paths = [stack.enter_context(staged(Path(folder) / name, overwrite=overwrite)) for name in _FILES]
        image, heights, truth, buildings, city, picture, report = paths
        example, grid = generate_town(seed, _SHAPE, _GSD).example, Grid(_SHAPE, _TRANSFORM, _CRS)
        with new_geotiff(image, grid, 3, "uint8") as file:
            file.write(np.moveaxis(example.image, -1, 0))
        with new_geotiff(heights, grid, 1, "float32") as file:
            file.write(example.heights, 1)
        write_layer(truth, [Building(p) for p in apply(_TRANSFORM, as_array(example.polygons or ()))], _CRS)

        result = predict(image, lod=2, ndsm=heights, progress=progress)
        for path in (buildings, city, picture):
            result.save(path)
        scores = evaluate(buildings, truth, images=image, min_area=10)
        facts = {
            "Buildings in the town": scores["true_buildings"],
            "Area IoU": f"{scores['iou']:.2f}",
            "Building F1": f"{scores['building_f1']:.2f}",
            "Shaped roofs": sum(building.attributes["lod"] == 2 for building in result.buildings),
            "Note": "Outlines and roof lines come from the image, and heights from the town's own elevation data. "
            "Scores count buildings of 10 m² or more. Generated towns are easier than real ones.",
        }
        result.save_report(report, title="A generated town, mapped", facts=facts)
    return scores
