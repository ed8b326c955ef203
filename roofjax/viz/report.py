"""A result as one HTML file that needs nothing else."""

import base64
import io
import json
import string
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib import resources
from typing import Any, NamedTuple

import numpy as np
import shapely
from PIL import Image

from roofjax.geometry.polygons import polygon_parts

_SCRIPTS = ("plan.js", "scene.js", "page.js")


class Feature(NamedTuple):
    """One building. Coordinates are metres, with y north.

    Attributes:
      outline: its polygons.
      attributes: as JSON holds them.
      lines: [M, 2, 2] roof lines.
      roofs: [T, 3, 3] triangles.
      walls: likewise.
      outlined: whether to draw the outline, or only to let it be clicked.
    """

    outline: shapely.Geometry
    attributes: Mapping[str, Any]
    lines: np.ndarray = np.zeros((0, 2, 2))
    roofs: np.ndarray = np.zeros((0, 3, 3))
    walls: np.ndarray = np.zeros((0, 3, 3))
    outlined: bool = True


class Tile(NamedTuple):
    """An [H, W, 3] uint8 `image`, and [3, 2] where its top-left, top-right and bottom-left `corners` lie."""

    image: np.ndarray
    corners: np.ndarray


def _packed(array: Any, dtype: str = "<f4") -> str:
    return base64.b64encode(np.asarray(array).astype(dtype).tobytes()).decode()


def _ragged(arrays: Sequence[np.ndarray], origin: np.ndarray) -> dict[str, str]:
    """Each feature's rows one after another, and where each feature's begin."""
    values = np.concatenate([np.zeros(0), *((array - origin[: array.shape[-1]]).ravel() for array in arrays)])
    return {"values": _packed(values), "starts": _packed(np.cumsum([0, *map(np.size, arrays)]), "<u4")}


def _jpeg(image: np.ndarray) -> str:
    encoded = io.BytesIO()
    Image.fromarray(image).save(encoded, "jpeg", quality=85)
    return "data:image/jpeg;base64," + base64.b64encode(encoded.getvalue()).decode()


def report_page(title: str, features: Sequence[Feature], tiles: Iterable[Tile], facts: Mapping[str, object]) -> str:
    """A page with a map, a 3D view if any feature has triangles, and figures. All text stays text."""
    pictures = [(_jpeg(tile.image), tile.corners) for tile in tiles]
    parts, owners = polygon_parts(feature.outline for feature in features)
    rings, part = shapely.get_rings(parts, return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    # Browsers draw in float32, so everything is moved near the origin.
    known = np.vstack([points, *(corners for _, corners in pictures)])
    levels = [feature.walls[..., 2].min() for feature in features if len(feature.walls)]
    origin = np.append(np.floor(known.mean(0)) if len(known) else (0, 0), np.median(levels) if levels else 0)
    data = {
        "attributes": [feature.attributes for feature in features],
        "outlined": all(feature.outlined for feature in features),
        "points": _packed(points - origin[:2]),
        "ringStarts": _packed(2 * np.searchsorted(ring, np.arange(len(rings) + 1)), "<u4"),
        "featureRings": _packed(np.searchsorted(owners[part], np.arange(len(features) + 1)), "<u4"),
        "tiles": [{"source": source, "corners": (corners - origin[:2]).tolist()} for source, corners in pictures],
    }
    data |= {key: _ragged([getattr(one, key) for one in features], origin) for key in ("lines", "roofs", "walls")}
    figures = {"Buildings": f"{len(features):,}", **facts}
    files = resources.files("roofjax.viz")
    return string.Template((files / "page.html").read_text("utf-8")).substitute(
        title=escape(title),
        facts="".join(
            f"<div><dt>{escape(name)}</dt><dd>{escape(str(value))}</dd></div>" for name, value in figures.items()
        ),
        data=json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
        script="\n".join((files / name).read_text("utf-8") for name in _SCRIPTS),
    )
