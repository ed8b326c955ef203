"""Roofs in 3D, projected into oriented frames, as a dataset with one building an example (Foss, section 4.2)."""

import collections
import contextlib
import dataclasses
import itertools
import logging
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import shapely
from affine import Affine

from roofjax.data.datasets import MARKER, Dataset, write_prepared
from roofjax.data.example import Example
from roofjax.data.splitting import check_share, validation_tiles
from roofjax.data.warping import warp
from roofjax.errors import InputError
from roofjax.geometry.cleaning import clean_graph
from roofjax.geometry.graphs import prune
from roofjax.geometry.polygons import as_array
from roofjax.geometry.types import RoofGraph
from roofjax.io.cameras import Block, read_cameras
from roofjax.io.city_reading import RoofLines, read_roof_lines
from roofjax.io.files import PathLike, check_output
from roofjax.io.frames import Frame, Frames, metric_crs
from roofjax.io.grids import parse_crs, reproject_points
from roofjax.io.rasters import check_tile
from roofjax.io.roof_benchmarks import SAME_CORNER
from roofjax.io.text import log_counts
from roofjax.progress import counter

__all__ = ["prepare_frames"]

log = logging.getLogger(__name__)

# Pixels of a frame left round a roof, and between it and the frame's edge.
PADDING = 10
_NOMINAL_GSD = 0.1


def frame_example(
    frames: Frames, frame: Frame, roof: RoofLines, size: int, counts: collections.Counter[str]
) -> Example | None:
    """The square round a roof in one frame, at `size` pixels (eq. 9 and 10). None if the frame has no data there."""
    pixels = frame.camera.project(roof.corners)
    centre, side = (pixels.min(0) + pixels.max(0)) / 2, np.ptp(pixels, axis=0).max() + 2 * PADDING
    corners = centre + np.array([[-0.5, -0.5], [0.5, 0.5]]) * side
    if (cut := frames.cut(frame, corners)) is None:
        return None
    image, valid, grid = cut
    to_crop = Affine.scale(size / side) @ Affine.translation(*-corners[0])
    crop = warp(Example(image, 1.0, f"{roof.name}@{frame.name}", valid), to_crop @ grid.transform, (size, size))
    gsd = np.linalg.norm(frame.camera.position - roof.corners[0]) / frame.camera.focal[0] * side / size
    graph = clean_graph(RoofGraph(pixels, roof.edges).moved(to_crop), SAME_CORNER, counts)
    return dataclasses.replace(crop, gsd=float(gsd), roof=graph)


def _usable(
    roofs: Sequence[RoofLines], max_corners: int | None, closed: bool, counts: collections.Counter[str]
) -> Iterator[RoofLines]:
    for roof in roofs:
        if not len(roof.edges):
            counts["buildings with no roof lines dropped"] += 1
        elif max_corners and len(roof.corners) > max_corners:
            counts[f"roofs of over {max_corners} corners dropped"] += 1
        elif closed and len(prune(RoofGraph(roof.corners[:, :2], roof.edges)).edges) < len(roof.edges):
            counts["roofs with loose lines dropped"] += 1
        else:
            yield roof


def shown_roofs(
    frames: Frames,
    block: Block,
    labels: PathLike,
    counts: collections.Counter[str],
    *,
    labels_crs: str | None,
    max_corners: int | None,
    closed: bool,
    one_view: bool,
    seed: int,
) -> list[tuple[RoofLines, list[Frame]]]:
    """The roofs that pass the filters of `prepare_frames`, in the cameras' CRS, each with the frames that show it."""
    roofs, stated = read_roof_lines(labels)
    stated = parse_crs(labels_crs, f"--labels-crs {labels_crs}") if labels_crs else stated
    target, rng, shown = metric_crs(block, stated), np.random.default_rng(seed), []
    for roof in _usable(roofs, max_corners, closed, counts):
        corners = np.column_stack([reproject_points(roof.corners[:, :2], stated, target), roof.corners[:, 2]])
        if views := frames.showing(corners, PADDING):
            chosen = [views[rng.integers(len(views))]] if one_view else views
            shown.append((dataclasses.replace(roof, corners=corners), chosen))
        counts["roofs in no frame dropped"] += not views
    if not shown:
        raise InputError(f"No roof of {labels} lies in a frame and passes the filters. Check its CRS and heights.")
    return shown


def prepare_frames(
    images: PathLike | Sequence[PathLike],
    labels: PathLike,
    output: PathLike,
    *,
    cameras: PathLike,
    interior: PathLike | None = None,
    size: int = 256,
    one_view: bool = False,
    max_corners: int | None = None,
    closed: bool = False,
    validation: float = 0.15,
    seed: int = 0,
    crs: str | None = None,
    labels_crs: str | None = None,
    bands: Sequence[int] | None = None,
    stretch: tuple[float, float] | None = None,
    overwrite: bool = False,
    finish: Callable[[Dataset], None] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Dataset:
    """Cuts each roof out of every frame that shows it whole. All views of a building go into the same split.

    Args:
      images: the frames, as files and folders.
      labels: CityJSON, or dictionaries of 3D corners; a file or a folder. Heights are in the cameras' datum.
      output: the dataset's folder.
      cameras: see `roofjax.io.cameras.read_cameras`.
      interior: likewise.
      size: the side of an example.
      one_view: whether to keep only one frame, drawn at random, for each building.
      max_corners: roofs with more are left out. The thesis keeps 10.
      closed: whether to leave out roofs with a line that encloses nothing.
      crs: of the cameras.

    The other arguments are those of `prepare`.
    """
    check_share(validation)
    check_tile(size)
    check_output(output, overwrite=overwrite, marker=MARKER)
    block, counts = read_cameras(cameras, interior=interior, crs=crs), collections.Counter[str]()
    with contextlib.closing(Frames(images, block, bands=bands, stretch=stretch)) as frames:
        shown = shown_roofs(
            frames,
            block,
            labels,
            counts,
            labels_crs=labels_crs,
            max_corners=max_corners,
            closed=closed,
            one_view=one_view,
            seed=seed,
        )
        advance = counter(progress, len(shown))

        def examples(chosen: np.ndarray) -> Iterator[Example]:
            for roof, views in itertools.compress(shown, chosen):
                yield from filter(None, (frame_example(frames, view, roof, size, counts) for view in views))
                advance()

        held = validation_tiles(as_array(shapely.multipoints(r.corners[:, :2]) for r, _ in shown), validation, seed)
        splits = {"train": examples(~held), "validation": examples(held)}
        dataset = write_prepared(output, splits, _NOMINAL_GSD, ("roof",), overwrite=overwrite, finish=finish)
    log_counts(log, str(labels), counts)
    return dataset
