"""Roof graphs as JSON files, one an image: `{"corners": [[x, y]], "edges": [[i, j]]}`."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from roofjax.errors import InputError, reason
from roofjax.geometry.types import RoofGraph
from roofjax.io.files import PathLike, check_input
from roofjax.io.limits import MAX_GRAPH_SIZE
from roofjax.io.text import read_json


def find_graphs(path: PathLike) -> dict[str, Path]:
    """The graph files in a folder, or the one given, by stem. Empty if the path holds something else."""
    files = sorted(Path(path).iterdir()) if Path(path).is_dir() else [Path(path)]
    files = [file for file in files if file.suffix.lower() == ".json" and file.name[0] != "."]
    # A larger file is COCO or GeoJSON, and is not worth parsing twice.
    first = read_json(files[0]) if files and check_input(files[0]).stat().st_size < 1000 * MAX_GRAPH_SIZE else None
    is_graph = isinstance(first, dict) and ("corners" in first or "edges" in first)
    return {file.stem: file for file in files} if is_graph else {}


def _numbers(document: dict[str, Any], key: str, shape: tuple[int, ...]) -> np.ndarray:
    array = np.array(document[key], float)
    if array.size and (array.ndim != len(shape) or array.shape[1:] != shape[1:] or not np.isfinite(array).all()):
        raise ValueError(f"{key} must be a list of {'pairs of ' * (len(shape) - 1)}finite numbers")
    if len(array) > MAX_GRAPH_SIZE:
        raise ValueError(f"it has {len(array):,} {key}, over the limit of {MAX_GRAPH_SIZE:,}")
    if shape[0] not in (-1, len(array)):
        raise ValueError(f"{key} must have {shape[0]} entries")
    return array.reshape(shape)


def read_graph(path: PathLike) -> RoofGraph:
    """Reads a graph, with its `corner_scores` and `edge_scores` if it has them."""
    document = read_json(path)
    try:
        corners, edges = (_numbers(document, key, (-1, 2)) for key in ("corners", "edges"))
        if not np.isin(edges, np.arange(len(corners))).all():
            raise ValueError(f"edges must be pairs of corner numbers, from 0 to {len(corners) - 1}")
        counts = {"corner_scores": len(corners), "edge_scores": len(edges)}
        scores = {key: _numbers(document, key, (n,)) for key, n in counts.items() if document.get(key) is not None}
    except (KeyError, TypeError, ValueError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else reason(error)
        raise InputError(
            f'{path} is not a roof graph: {cause}. Write {{"corners": [[x, y]], "edges": [[i, j]]}}.'
        ) from error
    return RoofGraph(corners, edges.astype(int), **scores)


def write_graph(path: Path, graph: RoofGraph) -> None:
    """Writes a graph, with its scores if it has them."""
    document = {name: array.round(3).tolist() for name, array in vars(graph).items() if array is not None}
    path.write_text(json.dumps(document) + "\n", encoding="utf-8")
