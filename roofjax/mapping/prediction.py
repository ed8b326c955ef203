"""From image files to buildings on the map."""

import itertools
from collections.abc import Callable, Sequence

from roofjax.geometry.polygons import as_array
from roofjax.geometry.types import Building
from roofjax.io.files import PathLike
from roofjax.io.grids import reproject
from roofjax.io.rasters import check_min_area, check_tile
from roofjax.io.scenes import Scene, open_scenes
from roofjax.mapping.outputs import BuildingMap
from roofjax.mapping.tiling import count_tiles, map_scene
from roofjax.methods import Model, OutlineModel
from roofjax.methods.loading import as_model


def map_scenes(
    model: OutlineModel,
    scenes: Sequence[Scene],
    *,
    tile: int,
    min_area: float,
    progress: Callable[[int, int], None] | None = None,
) -> BuildingMap:
    """The buildings of open scenes, in the first one's CRS. See `predict`."""
    check_tile(tile)
    check_min_area(min_area)
    total, done = sum(count_tiles(scene.grid.shape, tile) for scene in scenes), itertools.count(1)
    crs, by_scene = scenes[0].rasters[0].grid.crs, []
    for scene in scenes:
        found = map_scene(model, scene, tile=tile, advance=lambda: progress(next(done), total) if progress else None)
        outlines = as_array(building.outline for building in found)
        placed = reproject(scene.grid.to_world(outlines), scene.grid.crs, crs)
        source = {} if scene.grid.georeferenced else {"image": scene.rasters[0].name}
        buildings = [
            Building(outline, building.score, {"area_m2": round(float(area), 2)} | source)
            for building, outline, area in zip(found, placed, scene.grid.areas(outlines), strict=True)
            if area >= min_area
        ]
        by_scene.append((scene, buildings))
    return BuildingMap(by_scene, crs)


def predict(
    images: PathLike | Sequence[PathLike],
    model: Model | PathLike = "outlines",
    *,
    gsd: float | None = None,
    crs: str | None = None,
    bands: Sequence[int] | None = None,
    stretch: tuple[float, float] | None = None,
    tile: int = 1024,
    min_area: float = 5.0,
    progress: Callable[[int, int], None] | None = None,
) -> BuildingMap:
    """Maps the buildings in rasters of any size. Georeferenced files that adjoin are mapped as one.

    Args:
      images: files and folders.
      model: a loaded model, a bundle's folder or a bundled model's name.
      gsd: metres per pixel of images that have no georeference.
      crs: the CRS of images that have a world file and name none.
      bands: the 1-based red, green and blue bands, where the files do not say.
      stretch: the values to show as black and white, instead of an automatic choice.
      tile: the side of a tile in the model's pixels. It bounds memory, and hardly changes the result.
      min_area: smaller buildings are dropped, in true square metres.
      progress: called with the tiles done and the tiles in all.
    """
    model = as_model(model, OutlineModel)
    scenes = open_scenes(images, model.gsd, gsd=gsd, crs=crs, bands=bands, stretch=stretch, band_names=model.bands)
    return map_scenes(model, scenes, tile=tile, min_area=min_area, progress=progress)
