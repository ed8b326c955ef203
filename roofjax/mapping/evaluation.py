"""Scoring a file of predicted buildings against a file of true ones."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from affine import Affine

from roofjax.errors import InputError
from roofjax.geometry.pixels import valid_region
from roofjax.io.colours import read_validity
from roofjax.io.files import PathLike
from roofjax.io.graphs import find_graphs
from roofjax.io.grids import Grid, reproject
from roofjax.io.labels import CocoLabels, Labels, MaskLabels, VectorLabels, image_stem, open_labels
from roofjax.io.masks import mask_grid
from roofjax.io.rasters import Raster, check_gsd, check_min_area, find_rasters, read_header, require_scale
from roofjax.io.scenes import check_same_frame
from roofjax.mapping.graph_evaluation import evaluate_graphs
from roofjax.metrics import ImageResult, outline_scores

# Metres. The pixel that two vector layers are compared in, for the scores that are defined in pixels.
_NOMINAL_GSD = 0.3


def _frame(name: str, grid: Grid) -> Raster:
    return Raster(name, grid, "uint8", ())


def _pixel_frame(name: str, shape: tuple[int, int], gsd: float | None) -> Raster:
    return _frame(name, Grid(shape, Affine.identity(), unit=gsd, georeferenced=False))


def _layer_frames(predicted: VectorLabels, true: VectorLabels, gsd: float | None) -> list[Raster]:
    """Frames around two layers that come with no images."""
    layers = [labels.layer for labels in (true, predicted) if len(labels.layer.polygons)]
    if not layers:
        return []
    crs = next((layer.crs for layer in layers if layer.crs is not None), None)
    x0, y0, x1, y1 = shapely.total_bounds(np.concatenate([reproject(x.polygons, x.crs, crs) for x in layers]))
    if all("image" in layer.columns for layer in layers) and any(layer.crs is None for layer in layers):
        names = {image_stem(name): str(name) for layer in layers for name in layer.columns["image"]}
        return [_pixel_frame(name, (math.ceil(y1), math.ceil(x1)), gsd) for name in names.values()]
    if len(layers) == 2 and (crs is None or all(layer.crs for layer in layers)):
        extents = [shapely.box(*shapely.total_bounds(reproject(x.polygons, x.crs, crs))) for x in layers]
        # Two small layers of one place can miss each other by chance, so only a wide miss is an error.
        reach = 20 * max(extent.length for extent in extents)
        if not shapely.distance(*extents) <= reach:
            raise InputError(f"{predicted.path} does not overlap {true.path}. Check that each has the right CRS.")
    if crs is None:
        grid = Grid((math.ceil(y1 - y0), math.ceil(x1 - x0)), Affine.translation(x0, y0), unit=gsd)
    else:
        grid = Grid((1024, 1024), Affine((x1 - x0) / 1024, 0, x0, 0, (y0 - y1) / 1024, y1), crs, gsd)
        grid = grid.at(gsd or _NOMINAL_GSD) if grid.has_scale else grid
    return [_frame(str(true.path), grid)]


def _frames(predicted: Labels, true: Labels, gsd: float | None) -> list[Raster]:
    """The images to score on, as far as the labels themselves tell."""
    for labels in (true, predicted):
        if isinstance(labels, MaskLabels):
            names = [Path(file).with_stem(image_stem(file)) for file in labels.files]
            return [_frame(str(name), mask_grid(file, gsd)) for name, file in zip(names, labels.files, strict=True)]
        if isinstance(labels, CocoLabels) and labels.sizes and all(labels.sizes.values()):
            return [_pixel_frame(f"{name}.*", shape, gsd) for name, shape in labels.sizes.items() if shape]
    if isinstance(predicted, VectorLabels) and isinstance(true, VectorLabels):
        return _layer_frames(predicted, true, gsd)
    raise InputError(f"Neither {predicted.path} nor {true.path} gives the sizes of the images. Pass --images.")


def _split_place(truth: Path) -> tuple[Path, Path | None]:
    """The labels and images of a folder that holds both; else `truth` itself."""
    if (truth / "images").is_dir():
        found = sorted(path for pattern in ("masks", "labels*", "annotation.json") for path in truth.glob(pattern))
        found = [path for path in found if path.suffix.lower() not in (".shx", ".dbf", ".prj", ".cpg", ".qix")]
        if len(found) != 1:
            raise InputError(f"It is unclear which labels in {truth} are meant. Give their path, and pass --images.")
        return found[0], truth / "images"
    return truth, None


def _result(frame: Raster, region: shapely.Geometry, predicted: Labels, true: Labels, min_area: float) -> ImageResult:
    grid = frame.grid
    found, labelled = (labels.on(frame, grid).inside(grid, region) for labels in (predicted, true))
    # With no minimum, cutting at the image's edge still must not make buildings of rounding errors.
    found, labelled = (
        group[grid.areas(group.polygons) >= min_area if min_area else shapely.area(group.polygons) > 1e-3]
        for group in (found, labelled)
    )
    corners = found.straightened(), labelled.straightened()
    return ImageResult(found.polygons, labelled.polygons, grid.shape, found.scores, area=region.area, corners=corners)


def evaluate(
    prediction: PathLike,
    truth: PathLike,
    *,
    images: PathLike | Sequence[PathLike] | None = None,
    gsd: float | None = None,
    crs: str | None = None,
    min_area: float = 0.0,
    layer: str | None = None,
    labels_crs: str | None = None,
    mask_value: Sequence[float] | None = None,
    contours: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> dict[str, Any]:
    """Scores predicted buildings, image by image, with `roofjax.metrics.outline_scores`.

    Files or folders of roof graphs get `graph_scores` and `wireframe_scores` instead; `images` gives their sizes.

    Args:
      prediction: a vector file, COCO results, a mask or a folder of masks.
      truth: any of those, COCO annotations, or a folder with `images/` and either `masks/` or `labels.*`.
      images: files and folders. Both sets of buildings are cut to where each image has data.
      gsd: metres per pixel where there is no georeference.
      crs: the CRS of images that have a world file and name none.
      min_area: buildings under this many square metres, after cutting, are left out of both sets.
      layer: which layer of the truth.
      labels_crs: the CRS of the truth, in place of what its file says.
      mask_value: the class number or colour of buildings in true masks of several classes.
      contours: whether to add the contour and vertex accuracies, whose buffers are in pixels.
      progress: called with the images done and the images in all.
    """
    check_min_area(min_area)
    if gsd is not None:
        check_gsd(gsd)
    if graphs := find_graphs(truth):
        return evaluate_graphs(prediction, graphs, images)
    truth, own_images = _split_place(Path(truth))
    images = images or own_images
    true = open_labels(truth, layer=layer, crs=labels_crs, mask_value=mask_value)
    predicted = open_labels(prediction, image_names=true.names if isinstance(true, CocoLabels) else None)
    frames = (
        [read_header(path, gsd=gsd, crs=crs) for path in find_rasters(images)]
        if images
        else _frames(predicted, true, gsd)
    )
    check_same_frame(frames)
    for labels in (true, predicted) if frames else ():
        labels.check(frames)

    results = []
    for frame in frames:
        if min_area:
            require_scale(frame)
        valid = read_validity(frame) if images else None
        region = frame.grid.box
        if valid is not None:
            scale = np.divide(frame.grid.shape, valid.shape)[::-1]
            region = shapely.transform(valid_region(valid), lambda xy, scale=scale: xy * scale)
        results.append(_result(frame, region, predicted, true, min_area))
        if progress:
            progress(len(results), len(frames))
    return outline_scores(results, contours=contours, vertices=contours)
