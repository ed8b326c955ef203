"""The label files of the roof benchmarks."""

import collections
import re
from pathlib import Path

import numpy as np

from roofjax.errors import InputError, reason
from roofjax.geometry.cleaning import clean_graph, graph_from_rings
from roofjax.geometry.types import RoofGraph
from roofjax.io.limits import MAX_GRAPH_SIZE
from roofjax.io.pickles import read_npy
from roofjax.io.text import read_text

# Pixels within which two labelled corners are one.
SAME_CORNER = 1.0


def _rows(path: Path) -> list[list[str]]:
    return [re.split(r"[,\s]+", line.strip(", \t")) for line in read_text(path).splitlines() if line.strip()]


def _check_corners(corners: np.ndarray) -> None:
    if corners.ndim != 2 or corners.shape[1] != 2 or not np.isfinite(corners).all():
        raise ValueError("a corner is not two finite numbers")
    if len(corners) > 2 * MAX_GRAPH_SIZE:
        raise ValueError(f"it is over the limit of {MAX_GRAPH_SIZE:,} edges")


def read_faces(verts: Path, faces: Path, counts: collections.Counter[str]) -> RoofGraph:
    """SGA21's labels: `x,y` a line in one file, and a ring of 0-based indices a line in the other."""
    points, rings = _rows(verts), _rows(faces)
    try:
        corners, indices = np.array(points, float), [[int(index) for index in ring] for ring in rings]
        _check_corners(corners)
        if not all(0 <= index < len(corners) for ring in indices for index in ring):
            raise ValueError(f"a face names a corner outside 0 to {len(corners) - 1}")
    except ValueError as error:
        raise InputError(f"{verts} and {faces.name} are not a roof: {reason(error)}. Copy them again.") from error
    return graph_from_rings(corners, indices, SAME_CORNER, counts)


def read_neighbours(path: Path, counts: collections.Counter[str]) -> RoofGraph:
    """VWB's labels: a pickled dictionary from each corner's (x, y) to its neighbours' (x, y)."""
    labels = read_npy(path)
    try:
        if not isinstance(labels, dict):
            raise TypeError("it holds no dictionary")
        ends = [end for corner, others in labels.items() for other in others for end in (corner, other)]
        points = np.array([*ends, *labels], float) if labels else np.zeros((0, 2))
        _check_corners(points)
    except (TypeError, ValueError) as error:
        raise InputError(f"{path} is not a roof: {reason(error)}. Map each (x, y) to its neighbours.") from error
    corners, index = np.unique(points, axis=0, return_inverse=True)
    return clean_graph(RoofGraph(corners, index.ravel()[: len(ends)]), SAME_CORNER, counts)
