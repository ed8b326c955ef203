"""Where a raster's pixels lie, and how large they truly are."""

import dataclasses
import functools
from typing import Any

import numpy as np
import pyproj
import shapely
from affine import Affine

from roofjax.errors import InputError

_EARTH = pyproj.Geod(ellps="WGS84")
LONLAT = pyproj.CRS.from_epsg(4326)


def parse_crs(text: Any, source: str) -> pyproj.CRS:
    """A CRS from an authority code, WKT or PROJ text; `source` names where it came from."""
    try:
        return pyproj.CRS.from_user_input(text)
    except pyproj.exceptions.CRSError as error:
        raise InputError(f"{source} is not a known CRS. Give a code such as EPSG:32633, or WKT.") from error


def on_earth(crs: pyproj.CRS | None) -> bool:
    """Whether coordinates can be turned into longitude and latitude. A local site grid's cannot."""
    return crs is not None and crs.geodetic_crs is not None


def utm_zone(longitude: float, latitude: float) -> pyproj.CRS:
    """The WGS 84 UTM zone of a place."""
    return pyproj.CRS.from_epsg((32601 if latitude >= 0 else 32701) + int((longitude + 180) % 360 // 6))


@functools.lru_cache(maxsize=64)
def _transformer(source: pyproj.CRS, target: pyproj.CRS) -> pyproj.Transformer:
    try:
        return pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"{source.name} cannot be converted to {target.name}. Give all inputs one CRS.") from error


def reproject_points(points: np.ndarray, source: pyproj.CRS | None, target: pyproj.CRS | None) -> np.ndarray:
    """[N, 2] points in another CRS. They stay as they are where either CRS is unknown."""
    if source is None or target is None or source == target:
        return points
    # pyproj would take an array of one point for a number.
    converted = np.column_stack(
        _transformer(source, target).transform(*(points.T.tolist() if len(points) < 2 else points.T))
    )
    if not np.isfinite(converted).all():
        raise InputError(
            f"An input in {source.name} lies outside what {target.name} covers. "
            "Check its CRS, and run distant places separately."
        )
    return converted


def reproject(geometries: Any, source: pyproj.CRS | None, target: pyproj.CRS | None) -> Any:
    """Geometries in another CRS. They stay as they are where either CRS is unknown."""
    if source is None or target is None or source == target:
        return geometries
    return shapely.transform(
        geometries,
        lambda points: np.hstack([reproject_points(points[:, :2], source, target), points[:, 2:]]),
        include_z=None,
    )


def move(transform: Affine, points: np.ndarray) -> np.ndarray:
    """[..., 2] points under an affine transform."""
    matrix = np.array(transform[:6]).reshape(2, 3)
    return points @ matrix[:, :2].T + matrix[:, 2]


def apply(transform: Affine, geometries: Any) -> Any:
    """Geometries under an affine transform."""
    return shapely.transform(geometries, functools.partial(move, transform))


@dataclasses.dataclass(frozen=True)
class Grid:
    """A lattice of pixels.

    Attributes:
      shape: (height, width).
      transform: from pixel to world coordinates. For a picture with no georeference, "world" is the file's pixels.
      crs: the CRS of world coordinates, if there is one.
      unit: metres per world unit where no CRS on the Earth gives it; None if that is unknown too.
      georeferenced: false where world coordinates are a picture's pixels.
    """

    shape: tuple[int, int]
    transform: Affine
    crs: pyproj.CRS | None = None
    unit: float | None = None
    georeferenced: bool = True

    @property
    def has_scale(self) -> bool:
        """Whether lengths in metres are known."""
        return on_earth(self.crs) or self.unit is not None

    @property
    def box(self) -> shapely.Polygon:
        """The extent, in pixels."""
        return shapely.box(0, 0, self.shape[1], self.shape[0])

    def footprint(self, crs: pyproj.CRS | None = None) -> shapely.Polygon:
        """The extent in world coordinates, or in `crs`."""
        return reproject(self.to_world(self.box.segmentize(max(self.shape) / 8)), self.crs, crs)

    def centres(self) -> np.ndarray:
        """[H W, 2]: each pixel's centre in world coordinates, row by row."""
        return move(self.transform, np.indices(self.shape)[::-1].reshape(2, -1).T + 0.5)

    def to_world(self, geometries: Any) -> Any:
        """Pixel geometries in world coordinates."""
        return apply(self.transform, geometries)

    def to_pixels(self, geometries: Any, crs: pyproj.CRS | None = None) -> Any:
        """World geometries, or ones in `crs`, in pixel coordinates."""
        return apply(~self.transform, reproject(geometries, crs, self.crs))

    def _steps(self, points: np.ndarray) -> np.ndarray:
        """[N, 2, 2]: the metres east and north of one pixel's step along x and along y, at each pixel position."""
        axes = np.array([[self.transform.a, self.transform.d], [self.transform.b, self.transform.e]])
        if self.crs is None or not on_earth(self.crs):
            return np.broadcast_to(axes * (self.unit or np.nan), (len(points), 2, 2))
        world = move(self.transform, points[:, None] + [[0, 0], [1, 0], [0, 1]])
        lon, lat = _transformer(self.crs, LONLAT).transform(world[..., 0], world[..., 1])
        azimuth, _, length = _EARTH.inv(lon[:, [0, 0]], lat[:, [0, 0]], lon[:, 1:], lat[:, 1:])
        return np.stack([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))], axis=-1) * length[..., None]

    @functools.cached_property
    def pixel_size(self) -> tuple[float, float]:
        """True metres per pixel along x and y, at the centre. NaN if unknown."""
        x, y = np.linalg.norm(self._steps(np.array([self.shape[::-1]]) / 2)[0], axis=-1)
        return float(x), float(y)

    @property
    def gsd(self) -> float:
        """The side of a square pixel of the same area, in metres."""
        return float(np.sqrt(np.prod(self.pixel_size)))

    def areas(self, polygons: Any) -> np.ndarray:
        """True square metres of polygons given in pixels, with the map's scale taken at each one."""
        return shapely.area(polygons) * np.abs(np.linalg.det(self.axes(polygons))) if len(polygons) else np.zeros(0)

    def axes(self, polygons: Any) -> np.ndarray:
        """[N, 2, 2]: the metres east and north of a step along x and along y, at polygons given in pixels."""
        return self._steps(shapely.bounds(polygons).reshape(-1, 2, 2).mean(1)) if len(polygons) else np.zeros((0, 2, 2))

    def window(self, row: int, column: int, height: int, width: int) -> "Grid":
        """A part of the lattice, which may reach outside the extent."""
        transform = self.transform @ Affine.translation(column, row)
        return dataclasses.replace(self, shape=(height, width), transform=transform)

    def upright(self) -> "Grid":
        """The same pixels, mirrored or turned by quarter turns to be as near north-up as they can."""
        if not self.georeferenced:
            return self
        (height, width), transform = self.shape, self.transform
        if abs(transform.b * transform.d) > abs(transform.a * transform.e):
            height, width, transform = width, height, transform @ Affine.permutation()
        if transform.a < 0:
            transform = transform @ Affine(-1, 0, width, 0, 1, 0)
        if transform.e > 0:
            transform = transform @ Affine(1, 0, 0, 0, -1, height)
        return dataclasses.replace(self, shape=(height, width), transform=transform)

    def at(self, gsd: float) -> "Grid":
        """The same extent in square pixels of `gsd` metres. Within 2 %, pixels are kept rather than blurred."""
        width, height = (
            count if abs(size / gsd - 1) <= 0.02 else max(1, round(count * size / gsd))
            for count, size in zip(self.shape[::-1], self.pixel_size, strict=True)
        )
        transform = self.transform @ Affine.scale(self.shape[1] / width, self.shape[0] / height)
        return dataclasses.replace(self, shape=(height, width), transform=transform)
