"""Scoring folders of roof graphs."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from roofjax.errors import InputError
from roofjax.geometry.types import RoofGraph
from roofjax.io.files import PathLike, check_input
from roofjax.io.graphs import find_graphs, read_graph
from roofjax.io.rasters import find_rasters, read_header
from roofjax.metrics import roof_scores

log = logging.getLogger(__name__)

# The benchmarks' crop, assumed where no images say otherwise.
_SHAPE = (256, 256)


def _shapes(files: Mapping[str, Path], images: PathLike | Sequence[PathLike]) -> list[tuple[int, int]]:
    found = {Path(path).stem: path for path in find_rasters(images)}
    if missing := [path for name, path in files.items() if name not in found]:
        raise InputError(f"{missing[0]} has no image of the same name in --images. Add it, or leave the graph out.")
    return [read_header(found[name]).grid.shape for name in files]


def evaluate_graphs(
    prediction: PathLike, files: Mapping[str, Path], images: PathLike | Sequence[PathLike] | None
) -> dict[str, Any]:
    """Scores predicted graphs against the true `files`, paired by stem."""
    found = find_graphs(check_input(prediction))
    if len(files) == len(found) == 1 and Path(prediction).is_file():
        found = dict(zip(files, found.values(), strict=True))
    if not found.keys() & files.keys():
        raise InputError(f"{prediction} has no graph named like a true one, such as {min(files)}.json. Check the path.")
    true = [read_graph(path) for path in files.values()]
    predicted = [read_graph(found[name]) if name in found else RoofGraph(np.zeros(0), np.zeros(0)) for name in files]
    shapes = _shapes(files, images) if images else [_SHAPE] * len(files)

    if missing := len(files.keys() - found.keys()):
        log.warning(f"{prediction}: true graphs with no prediction, scored as missed: {missing}.")
    if spare := len(found.keys() - files.keys()):
        log.warning(f"{prediction}: predictions with no true graph ignored: {spare}.")
    if not images and max(graph.corners.max(initial=0) for graph in true) > max(_SHAPE):
        log.warning("Crops are taken as 256 px, but true corners lie beyond that. Pass --images for their sizes.")
    return roof_scores(predicted, true, shapes)
