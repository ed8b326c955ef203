"""A user's imagery and roof lines as a dataset with one building an example (Zhao, section 4.4.1)."""

import collections
import dataclasses
import itertools
import logging
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
import shapely
import shapely.affinity

from roofjax.data.datasets import MARKER, Dataset, write_prepared
from roofjax.data.example import Example
from roofjax.data.splitting import check_share, validation_tiles
from roofjax.errors import InputError
from roofjax.geometry.cleaning import clean_graph, graph_from_lines
from roofjax.geometry.graphs import outline
from roofjax.geometry.pixels import cells
from roofjax.geometry.polygons import as_array, connected_groups, edges
from roofjax.geometry.types import RoofGraph
from roofjax.io.crops import Cutter, open_crops, open_orthophotos, read_whole
from roofjax.io.files import PathLike, check_output
from roofjax.io.graphs import find_graphs, read_graph
from roofjax.io.labels import VectorLabels
from roofjax.io.layers import read_layers
from roofjax.io.rasters import check_min_area
from roofjax.io.roof_benchmarks import SAME_CORNER
from roofjax.io.scenes import Scene
from roofjax.io.text import log_counts
from roofjax.progress import counter

__all__ = ["prepare_roofs"]

log = logging.getLogger(__name__)

# Metres within which the ends of drawn lines are joined.
_SNAP = 0.15
# The pixel size that is recorded for crops, whose own is unknown. Roof methods do not use it.
_NOMINAL_GSD = 0.1


@dataclasses.dataclass(frozen=True)
class _Roof:
    """A building's place on a plane common to all, and how to read its example."""

    place: shapely.Geometry
    read: Callable[[], Example | None]


def _from_crop(scene: Scene, graph: RoofGraph, place: int) -> _Roof:
    def read() -> Example:
        image, valid = read_whole(scene)
        return Example(image, _NOMINAL_GSD, scene.rasters[0].name, valid, roof=graph.moved(~scene.grid.transform))

    return _Roof(shapely.box(2 * place, 0, 2 * place + 1, 1), read)


def _crops(scenes: Sequence[Scene], labels: PathLike, counts: collections.Counter[str]) -> Iterator[_Roof]:
    files = find_graphs(labels)
    for index, scene in enumerate(scenes):
        raster = scene.rasters[0]
        if (stem := Path(raster.path).stem) not in files:
            raise InputError(f"{raster.path} has no graph {stem}.json in {labels}. Add one, or leave it out.")
        graph = clean_graph(read_graph(files[stem]), SAME_CORNER, counts)
        if not shapely.dwithin(shapely.points(graph.corners), raster.grid.box, max(raster.grid.shape) / 20).all():
            raise InputError(f"{files[stem]} has corners outside {raster.path}. Give them in that picture's pixels.")
        yield _from_crop(scene, graph, index)


def _buildings(shapes: np.ndarray, tolerance: float, counts: collections.Counter[str]) -> Iterator[RoofGraph]:
    """The graphs of lines and faces that touch, or lie within each other."""
    unique = as_array(dict(zip(shapely.to_wkb(shapely.normalize(shapes)), shapes, strict=True)).values())
    counts["duplicate faces or lines dropped"] += len(shapes) - len(unique)

    def touching(geometries: np.ndarray) -> list[np.ndarray]:
        pairs = shapely.STRtree(geometries).query(geometries, "dwithin", distance=tolerance)
        return connected_groups(len(geometries), pairs)

    parts = [edges(unique[group]) for group in touching(unique)]
    graphs = [graph_from_lines(part, tolerance, collections.Counter()) for part in parts]
    covered = as_array(outline(graph).union(shapely.multilinestrings(graph.segments)) for graph in graphs)
    for group in touching(covered):
        yield graph_from_lines(np.concatenate([parts[i] for i in group]), tolerance, counts)


def _from_scene(cutter: Cutter, graph: RoofGraph, place: shapely.Geometry, counts: collections.Counter[str]) -> _Roof:
    def read() -> Example | None:
        cut = cutter.around(shapely.multipoints(graph.corners))
        cutter.close()
        if cut:
            image, valid, grid = cut
            roof = graph.moved(~grid.transform @ cutter.grid.transform)
            if valid[cells(roof.corners, grid.shape)].all():
                x, y = graph.corners.min(0)
                return Example(image, grid.gsd, f"{cutter.scene.rasters[0].name}@{x:.0f},{y:.0f}", valid, roof=roof)
        counts["roofs partly off the imagery dropped"] += 1
        return None

    return _Roof(place, read)


def _orthophotos(
    scenes: Sequence[Scene], sources: Sequence[VectorLabels], min_area: float, counts: collections.Counter[str]
) -> Iterator[_Roof]:
    for source in sources:
        source.check([raster for scene in scenes for raster in scene.rasters])
    for index, scene in enumerate(scenes):
        grid, cutter = scene.grid, Cutter(scene)
        shapes = grid.to_pixels(np.concatenate([source.on(scene.rasters[0], grid).polygons for source in sources]))
        for graph in _buildings(shapes, _SNAP / grid.gsd, counts):
            area = outline(graph)
            if area.is_empty:
                counts["lines that enclose nothing dropped"] += len(graph.edges)
            elif grid.areas([area])[0] <= min_area:
                counts[f"roofs of {min_area:g} m² or less dropped"] += 1
            else:
                place = scenes[0].grid.to_pixels(grid.to_world(area.envelope), grid.crs)
                # Pictures with no georeference are taken as far apart.
                place = shapely.affinity.translate(place, 0 if grid.georeferenced else 1e6 * index)
                yield _from_scene(cutter, graph, place, counts)


def prepare_roofs(
    images: PathLike | Sequence[PathLike],
    labels: PathLike,
    output: PathLike,
    *,
    footprints: PathLike | None = None,
    image_gsd: float | None = None,
    min_area: float = 15.0,
    validation: float = 0.15,
    seed: int = 0,
    crs: str | None = None,
    bands: Sequence[int] | None = None,
    stretch: tuple[float, float] | None = None,
    layer: str | None = None,
    labels_crs: str | None = None,
    overwrite: bool = False,
    finish: Callable[[Dataset], None] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Dataset:
    """Cuts out each labelled roof, at the imagery's own resolution. Buildings that touch are one example.

    Args:
      images: orthophotos; or, with graph files as labels, crops of one building each.
      labels: a layer of roof lines or roof faces in any CRS, or a folder with a `<stem>.json` graph for each crop.
      output: the dataset's folder.
      footprints: outlines to add, where `labels` has only the lines inside them.
      min_area: roofs of no more square metres than this are left out.

    The other arguments are those of `prepare`.
    """
    check_share(validation)
    check_min_area(min_area)
    check_output(output, overwrite=overwrite, marker=MARKER)
    counts: collections.Counter[str] = collections.Counter()
    if find_graphs(labels):
        if footprints is not None:
            raise InputError(f"{labels} holds whole graphs, which need no --footprints. Leave that option out.")
        gsd, roofs = _NOMINAL_GSD, list(_crops(open_crops(images, bands=bands, stretch=stretch), labels, counts))
    else:
        sources = [VectorLabels(Path(labels), read_layers(labels, layer=layer, crs=labels_crs, lines=True))]
        if footprints is not None:
            outlines = read_layers(footprints)
            outlines = outlines if outlines.crs or not labels_crs else read_layers(footprints, crs=labels_crs)
            sources.append(VectorLabels(Path(footprints), outlines))
        scenes = open_orthophotos(images, gsd=image_gsd, crs=crs, bands=bands, stretch=stretch)
        gsd, roofs = scenes[0].grid.gsd, list(_orthophotos(scenes, sources, min_area, counts))
    advance = counter(progress, len(roofs))

    def read(roof: _Roof) -> Example | None:
        advance()
        return roof.read()

    held = validation_tiles(as_array(roof.place for roof in roofs), validation, seed)
    train = filter(None, map(read, itertools.compress(roofs, ~held)))
    if (first := next(train, None)) is None:
        raise InputError(
            f"{labels} gives no whole roof of over {min_area:g} m² on the imagery. "
            "If it has only the lines inside outlines, pass those with --footprints."
        )
    splits = {
        "train": itertools.chain([first], train),
        "validation": filter(None, map(read, itertools.compress(roofs, held))),
    }
    dataset = write_prepared(output, splits, gsd, ("roof",), overwrite=overwrite, finish=finish)
    log_counts(log, str(labels), counts)
    return dataset
