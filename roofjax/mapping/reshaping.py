"""Better shapes for outlines that are already there: refined by a model, or squared up."""

import dataclasses
import logging
from collections.abc import Callable, Sequence

import numpy as np
import pyproj
import shapely
from affine import Affine

from roofjax.data.building_crops import crop_window
from roofjax.data.example import Example
from roofjax.geometry import regularizing
from roofjax.geometry.polygons import GAP, as_array, largest_part, remove_overlaps
from roofjax.geometry.types import Building
from roofjax.io.files import PathLike, check_output, staged
from roofjax.io.grids import Grid, apply, on_earth, reproject
from roofjax.io.layers import read_layers
from roofjax.io.scenes import Scene
from roofjax.io.writers import columns_of, write_features
from roofjax.mapping.city import check_layer_name
from roofjax.methods import RefinerModel
from roofjax.metrics import polygon_iou

log = logging.getLogger(__name__)

# A refined outline that overlaps the given one less than this is another building's, or wrong.
_SAME_BUILDING = 0.5
_LARGEST_CROP = 4096


def _replaced(
    buildings: Sequence[Building], outlines: np.ndarray, grid: Grid, crs: pyproj.CRS | None
) -> list[Building]:
    """The buildings with new outlines, which are in a grid's pixels, and their areas."""
    placed, areas = reproject(grid.to_world(outlines), grid.crs, crs), grid.areas(outlines).round(2).tolist()
    return [
        Building(
            largest_part(outline),
            b.score,
            b.attributes | {"area_m2": area} if "area_m2" in b.attributes else b.attributes,
        )
        for b, outline, area in zip(buildings, placed, areas, strict=True)
    ]


def refined(
    model: RefinerModel,
    scene: Scene,
    buildings: Sequence[Building],
    crs: pyproj.CRS | None,
    advance: Callable[[], None],
) -> list[Building]:
    """The buildings of a scene, in `crs`, as a model outlines them. The attribute `refined` tells where it could."""
    fine = scene.at(max(min(raster.grid.gsd for raster in scene.rasters), model.gsd / 2))
    given = as_array(map(largest_part, fine.grid.to_pixels(as_array(b.outline for b in buildings), crs)))
    outlines, changed = given.copy(), np.zeros(len(given), bool)
    for index, outline in enumerate(given):
        window = crop_window(outline, fine.grid.gsd)
        if window[2] <= _LARGEST_CROP and (pixels := fine.read(*window)):
            found = model(Example(pixels[0], fine.grid.gsd, valid=pixels[1])).outline
            found = largest_part(apply(Affine.translation(window[1], window[0]), found))
            found = largest_part(found.difference(shapely.Polygon(outline.exterior).difference(outline)))
            if polygon_iou(found, outline) >= _SAME_BUILDING:
                outlines[index], changed[index] = found, True
        advance()
    fine.close()
    # Outlines that stay as they were are not trimmed.
    order = np.argsort(changed, kind="stable")
    trimmed = remove_overlaps(outlines[order], gap=GAP)[np.argsort(order)]
    changed &= shapely.area(trimmed) > shapely.area(outlines) / 2
    results = _replaced(buildings, np.where(changed, trimmed, given), fine.grid, crs)
    return [
        dataclasses.replace(new if flag else old, attributes=(new if flag else old).attributes | {"refined": flag})
        for old, new, flag in zip(buildings, results, changed.tolist(), strict=True)
    ]


def regularized(buildings: Sequence[Building], grid: Grid, crs: pyproj.CRS | None, tolerance: float) -> list[Building]:
    """Buildings in `crs`, squared up with a tolerance in true metres."""
    outlines = as_array(map(largest_part, grid.to_pixels(as_array(b.outline for b in buildings), crs)))
    return _replaced(buildings, regularizing.regularize(outlines, tolerance, axes=grid.axes(outlines)), grid, crs)


def regularize_layer(
    source: PathLike,
    output: PathLike,
    *,
    tolerance: float = 0.6,
    layer: str | None = None,
    crs: str | None = None,
    gsd: float | None = None,
    overwrite: bool = False,
) -> int:
    """Squares up the polygons of a layer, keeping their attributes and holes. Returns how many features it wrote.

    Args:
      source: a polygon layer in any CRS.
      output: a .gpkg, .geojson, .shp, .fgb or .parquet.
      tolerance: in true metres. Smaller steps and bends are removed.
      layer: which layer of the source.
      crs: its CRS, in place of what it says.
      gsd: metres per unit of a layer with no CRS, such as one in pixels; 1 by default.
      overwrite: whether to replace an existing file.
    """
    check_layer_name(output)
    check_output(output, overwrite=overwrite, inputs=[source])
    found = read_layers(source, layer=layer, crs=crs, whole=True)
    if gsd is None and found.crs is None and len(found.polygons):
        log.warning(
            f"{source} names no CRS, so its coordinates are taken as metres. Otherwise pass --labels-crs or --gsd."
        )
    # A step of this grid is about a metre, so that the map's scale can be measured anywhere.
    step = 1e-5 if found.crs and found.crs.is_geographic else 1.0
    unit = found.crs.axis_info[0].unit_conversion_factor if found.crs and not on_earth(found.crs) else 1.0
    grid = Grid((1, 1), Affine.scale(step), found.crs, gsd or unit)
    shapes = regularizing.regularize(found.polygons, tolerance, axes=grid.axes(grid.to_pixels(found.polygons)) / step)

    _, first, feature = np.unique(found.features, return_index=True, return_inverse=True)
    several = len(first) < len(shapes)
    shapes = shapely.multipolygons(shapes, indices=feature) if several else shapes
    rows = [{name: values[i] for name, values in found.columns.items()} for i in first]
    if "area_m2" in found.columns:
        rows = [
            row | {"area_m2": area} for row, area in zip(rows, grid.areas(grid.to_pixels(shapes)).round(2), strict=True)
        ]
    with staged(output, overwrite=overwrite) as target:
        columns = columns_of(rows) if rows else found.columns
        write_features(
            target, shapes, columns, found.crs, layer=layer or "buildings", kind="Multi" * several + "Polygon"
        )
    return len(shapes)
