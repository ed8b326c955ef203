"""Our regulariser and buildingregulariser on the same polygons, each at its default settings.

    pip install buildingregulariser
    python benchmarks/regularize.py DATA/cityjson/delfshaven.city.json

The truth is the ground plans of Rotterdam Delfshaven. Each is drawn by itself at 0.3 m, with its edge disturbed by
smooth noise, and traced again, as a segmentation network's mask would be.
"""

import argparse
import time

import geopandas
import numpy as np
import shapely
from buildingregulariser import regularize_geodataframe
from scipy import ndimage

from roofjax.geometry import regularize
from roofjax.geometry.pixels import draw, trace
from roofjax.geometry.polygons import as_array, count_vertices, largest_part
from roofjax.geometry.solids import GROUND, STEP, Solid
from roofjax.io.city_reading import read_city
from roofjax.metrics import polygon_iou

GSD, MARGIN, SMALLEST = 0.3, 8, 10.0


def ground_plan(solid: Solid) -> shapely.Polygon:
    floors = (face[0] for face, kind in zip(solid.faces, solid.kinds, strict=True) if kind == GROUND)
    parts = [largest_part(shapely.Polygon(solid.vertices[ring, :2] * STEP)) for ring in floors]
    return largest_part(shapely.union_all(parts)).simplify(0.02)


def ragged(plan: shapely.Polygon, rng: np.random.Generator) -> shapely.Polygon:
    origin = np.array(plan.bounds[:2]) - MARGIN * GSD
    pixels = shapely.transform(plan, lambda xy: (xy - origin) / GSD)
    shape = int(pixels.bounds[3]) + MARGIN, int(pixels.bounds[2]) + MARGIN
    soft = ndimage.gaussian_filter(draw([pixels], shape) + rng.normal(0, 0.5, shape), 1.5)
    return shapely.transform(max(trace(soft > 0.5)[0], key=shapely.area), lambda xy: xy * GSD + origin)


def theirs(polygons: np.ndarray) -> np.ndarray:
    frame = geopandas.GeoDataFrame({"number": range(len(polygons))}, geometry=polygons, crs=28992)
    found = regularize_geodataframe(frame, num_cores=1).dissolve("number").geometry.reindex(frame["number"])
    return as_array(largest_part(shape or shapely.Polygon()) for shape in found)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("city")
    plans = (ground_plan(building.solid) for building in read_city(parser.parse_args().city)[0])
    # Moved apart, so that neither has neighbours to mind.
    true = as_array(shapely.affinity.translate(p, 1000 * i) for i, p in enumerate(plans) if p.area >= SMALLEST)
    generator = np.random.default_rng(0)
    given = as_array(ragged(plan, generator) for plan in true)
    print(f"{len(true)} buildings, with a median of {np.median(count_vertices(true)):.0f} vertices")
    for name, method in (("as traced", np.copy), ("roofjax", regularize), ("buildingregulariser", theirs)):
        start = time.perf_counter()
        result = method(given)
        seconds, counts = time.perf_counter() - start, count_vertices(result)
        iou = np.mean([polygon_iou(*pair) for pair in zip(result, true, strict=True)])
        print(f"{name:<20} IoU {iou:.3f}, vertices {np.median(counts):.0f} (mean {counts.mean():.1f}), {seconds:.1f} s")
