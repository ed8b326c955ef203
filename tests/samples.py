"""Small generated files, and comparisons of results."""

import json

import numpy as np
import rasterio
import shapely
from affine import Affine
from pyogrio import raw

from roofjax.geometry import RoofGraph

GSD = 0.3
UTM = "EPSG:32633"
# On the zone's central meridian, where a map metre is 1 / 0.9996 true metres.
ORIGIN = Affine(GSD, 0, 500_000, 0, -GSD, 5_000_000)


def write_raster(path, array, transform=ORIGIN, crs=UTM, driver="GTiff", colours=None, mask=None, **options):
    array = np.atleast_3d(array)
    height, width, count = array.shape
    path.parent.mkdir(parents=True, exist_ok=True)
    with rasterio.open(path, "w", driver, width, height, count, crs, transform, array.dtype, **options) as dataset:
        if colours:
            dataset.colorinterp = [rasterio.enums.ColorInterp[name] for name in colours]
        dataset.write(np.moveaxis(array, -1, 0))
        if mask is not None:
            dataset.write_mask(mask)
    return path


def write_vector(path, geometries, crs=UTM, **options):
    wkb = shapely.to_wkb(np.array(list(geometries), object))
    raw.write(path, wkb, [], [], crs=crs, geometry_type="Unknown", **options)
    return path


def write_json(path, document, encoding="utf-8"):
    path.write_text(json.dumps(document), encoding=encoding)
    return path


def feature_collection(geometries):
    features = [{"type": "Feature", "properties": {}, "geometry": geometry} for geometry in geometries]
    return {"type": "FeatureCollection", "features": features}


def moved(geometries, transform):
    return np.array([shapely.affinity.affine_transform(g, transform.to_shapely()) for g in geometries], object)


def in_pixels(result, transform=ORIGIN):
    return moved([building.outline for building in result.buildings], ~transform)


def area_iou(first, second):
    first, second = shapely.union_all(first), shapely.union_all(second)
    return first.intersection(second).area / first.union(second).area


def best_ious(first, second):
    """For each of the first polygons, its IoU with the closest of the second."""
    first, second = np.array(first, object)[:, None], np.array(second, object)[None]
    shared = shapely.area(shapely.intersection(first, second))
    return (shared / (shapely.area(first) + shapely.area(second) - shared)).max(1)


def assert_same(first, second, tolerance=1e-4):
    assert len(first) == len(second) > 0
    distances = shapely.hausdorff_distance(np.array(first, object)[:, None], np.array(second, object)[None])
    assert distances.min(0).max() <= tolerance
    assert distances.min(1).max() <= tolerance


def assert_clean(polygons):
    """Valid single polygons, no two of which share any area."""
    polygons = np.array(list(polygons), object)
    assert all(polygon.geom_type == "Polygon" and polygon.is_valid and polygon.area > 0 for polygon in polygons)
    i, j = shapely.STRtree(polygons).query(polygons)
    assert not shapely.area(shapely.intersection(polygons[i[i < j]], polygons[j[i < j]])).any()


def plans():
    """A rectangle, an L and a courtyard, at different angles, apart in a 160 px image."""
    rectangle = shapely.affinity.rotate(shapely.box(14.3, 20.6, 58.1, 46.2), 23)
    ell = shapely.affinity.rotate(shapely.box(88, 14, 140, 62) - shapely.box(110, 36, 150, 70), -12)
    court = shapely.affinity.rotate(shapely.box(44.4, 88.7, 112.2, 146.1) - shapely.box(62, 105, 94, 130), 8)
    return rectangle, ell, court


def terrace():
    """Three houses that share walls, in a 160 px image."""
    houses = [shapely.box(30.5 + 30 * i, 60, 60.5 + 30 * i, 100) for i in range(3)]
    return tuple(shapely.affinity.rotate(house, 17, origin=(80, 80)) for house in houses)


def hipped_roof(transform=None):
    """Six corners, nine edges and four faces, slanted, in a 128 px image."""
    corners = [(20, 34), (108, 34), (108, 94), (20, 94), (50, 64), (78, 64)]
    edges = [(0, 1), (1, 2), (2, 3), (3, 0), (0, 4), (3, 4), (1, 5), (2, 5), (4, 5)]
    return RoofGraph(corners, edges).moved(transform or Affine.rotation(17, (64, 64)))


def assert_same_graph(first, second, tolerance=1e-3):
    assert (len(first.corners), len(first.edges)) == (len(second.corners), len(second.edges))
    distances = np.linalg.norm(first.corners[:, None] - second.corners, axis=-1)
    assert distances.min(1).max() <= tolerance
    assert set(map(frozenset, distances.argmin(1)[first.edges].tolist())) == set(map(frozenset, second.edges.tolist()))
