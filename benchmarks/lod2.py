"""Level of detail 2 on the 853 real buildings of Rotterdam Delfshaven, with the networks left out.

    python benchmarks/lod2.py DATA/cityjson/delfshaven.city.json

`planes` fits solids from the true roof faces in plan and a noisy surface model. `frames` triangulates the true roof
graphs from damaged projections. docs/lod2.md and docs/frames.md give the results.
"""

import argparse
import collections
import time

import numpy as np
import shapely
import trimesh
from scipy.optimize import linear_sum_assignment

from roofjax.geometry import Camera, RoofGraph
from roofjax.geometry.multiview import triangulate_graphs, triangulate_points
from roofjax.geometry.polygons import edges, largest_part, polygon_parts
from roofjax.geometry.roof_solids import FitError, fit_solid, point_sampler
from roofjax.geometry.solids import ROOF, STEP, Solid, extrude, separate
from roofjax.io.city_models import CityObject
from roofjax.io.city_reading import RoofLines, read_city, roof_lines

CELL, NOISE = 0.25, 0.1
# The frames of the thesis, from the height that gives pixels of 10 cm.
SIZE, FOCAL, ALTITUDE = (26_460, 17_004), 25_000.0, 2500.0
# Metres within which a corner counts as recovered.
FOUND = 1.0


def roof_faces(solid: Solid) -> list[tuple[shapely.Polygon, np.ndarray]]:
    """Each roof face in plan, and its plane."""
    faces = []
    for index in (index for index, kind in enumerate(solid.kinds) if kind == ROOF):
        shell, *holes = (solid.vertices[ring] * STEP for ring in solid.faces[index])
        normal = solid.area_vector(index)
        if abs(normal[2]) > 1e-3:
            slope = -normal[:2] / normal[2]
            plan = largest_part(shapely.Polygon(shell[:, :2], [hole[:, :2] for hole in holes]))
            faces.append((plan, np.append(slope, (shell[:, 2] - shell[:, :2] @ slope).mean())))
    return faces


def surface(solid: Solid, points: np.ndarray) -> np.ndarray:
    """The highest roof over each point; -inf where there is none."""
    levels = [np.where(shapely.intersects_xy(p, points), points @ z[:2] + z[2], -np.inf) for p, z in roof_faces(solid)]
    return np.max(levels, axis=0)


def planes(buildings: list[CityObject]) -> None:
    rng, errors, notes, closed, seconds = np.random.default_rng(0), [], collections.Counter(), 0, 0.0
    for building in buildings:
        true = building.solid.moved(-np.floor(building.solid.vertices[0, :2] * STEP))
        faces, ground = [plan for plan, _ in roof_faces(true)], true.vertices[:, 2].min() * STEP
        # The file's faces meet only to the millimetre.
        grown = shapely.union_all(shapely.buffer(faces, 0.01, join_style="mitre"))
        whole = grown.buffer(-0.01, join_style="mitre") or grown.buffer(-0.01)  # GEOS can lose a mitred polygon.
        (x0, y0, x1, y1), solids, note = np.floor(np.array(whole.bounds) / CELL), [], "LoD2"
        points = (np.mgrid[x0 : x1 + 1, y0 : y1 + 1].reshape(2, -1).T + 0.5) * CELL
        levels = surface(true, points)
        points, levels = points[np.isfinite(levels)], levels[np.isfinite(levels)]
        measured, start = np.column_stack([points, rng.normal(levels, NOISE)]), time.perf_counter()
        for part in np.concatenate(separate(polygon_parts([whole.simplify(0.005)])[0])):
            try:
                solids.append(fit_solid(part, edges(faces), point_sampler(measured, 0.1), ground, snap=0.05).solid)
            except FitError as error:
                solids.append(extrude(part, ground, np.median(measured[:, 2]) - ground))
                note = str(error)
        seconds += time.perf_counter() - start
        meshes = [trimesh.Trimesh(solid.vertices * STEP, solid.triangles(), process=False) for solid in solids]
        closed += all(mesh.is_volume for mesh in meshes)
        fitted = np.max([surface(solid, points) for solid in solids], axis=0)
        errors.append(np.sqrt(np.mean((fitted - levels)[np.isfinite(fitted)] ** 2)))
        notes[note] += 1
    print(f"{closed} of {len(buildings)} closed; {notes['LoD2'] / len(buildings):.1%} at LoD2; {dict(notes)}")
    print(f"Roof RMSE against the true roofs: median {np.median(errors):.3f} m, 90 % {np.quantile(errors, 0.9):.3f} m")
    print(f"{1000 * seconds / len(buildings):.0f} ms a building")


def strip(centre: np.ndarray, rng: np.random.Generator) -> list[Camera]:
    """Five frames with 80 % overlap, all of which hold a point."""
    base, offset = 0.2 * SIZE[1] * ALTITUDE / FOCAL, rng.uniform(-1, 1, 2) * (900, 100)
    positions = [(*(centre[:2] + offset + (0, base * i)), ALTITUDE) for i in range(-2, 3)]
    return [Camera.pinhole(position, rng.normal(0, 0.3, 3), FOCAL, SIZE) for position in positions]


def damaged(pixels: np.ndarray, lines: np.ndarray, rng: np.random.Generator) -> tuple[RoofGraph, np.ndarray]:
    """A shuffled graph with a tenth of its corners lost and as many added, each with two edges; and which were kept."""
    kept, extra = rng.random(len(pixels)) >= 0.1, rng.binomial(len(pixels), 0.1)
    corners = np.vstack([pixels[kept], rng.uniform(pixels.min(0), pixels.max(0), (extra, 2))])
    false = [(new, old) for new in range(kept.sum(), len(corners)) for old in rng.permutation(kept.sum())[:2]]
    pairs = np.vstack([(np.cumsum(kept) - 1)[lines[kept[lines].all(1)]], np.reshape(false, (-1, 2))]).astype(int)
    order = rng.permutation(len(corners))
    return RoofGraph(corners[order], np.argsort(order)[pairs]), kept


def compare(corners: np.ndarray, lines: np.ndarray, roof: RoofLines) -> tuple[np.ndarray, int]:
    """The errors of the recovered corners, paired one to one, and how many true edges join such."""
    distances = np.linalg.norm(corners[:, None] - roof.corners, axis=-1)
    rows, columns = linear_sum_assignment(np.minimum(distances, FOUND + 1e-6) ** 2)
    near, names = distances[rows, columns] <= FOUND, np.full(len(corners), -1)
    names[rows[near]] = columns[near]
    shared = set(map(frozenset, names[lines].tolist())) & set(map(frozenset, roof.edges.tolist()))
    return distances[rows, columns][near], len(shared)


def frames(buildings: list[CityObject]) -> None:
    rng, exact = np.random.default_rng(0), 0.0
    errors, totals = collections.defaultdict(list), collections.defaultdict(collections.Counter)
    for roof in map(roof_lines, buildings):
        cameras = strip(roof.corners.mean(0), rng)
        clean = Camera.stack(cameras).project(roof.corners[:, None])
        noisy = rng.normal(clean, 1.0)
        graphs, kept = zip(*(damaged(own, roof.edges, rng) for own in noisy.swapaxes(0, 1)), strict=True)
        seen = np.transpose(kept).sum(1) >= 2
        known = triangulate_points(Camera.stack(cameras), np.where(np.transpose(kept)[..., None], noisy, np.nan)[seen])[
            0
        ]
        errors["known matches"] += list(np.linalg.norm(known - roof.corners[seen], axis=1))
        for name, strict in (("matched", False), ("strict", True)):
            found = triangulate_graphs(cameras, graphs, strict=strict)
            own, lines = compare(found.corners, found.edges, roof)
            errors[name] += list(own)
            totals[name].update(
                corners=len(own), edges=lines, all_corners=len(found.corners), all_edges=len(found.edges)
            )
            totals[name].update(true_corners=len(roof.corners), true_edges=len(roof.edges))
        north = np.array([0, 7_700_000 - np.floor(roof.corners[0, 1]), 0])
        far = [camera.recentred(-north) for camera in cameras]
        found = triangulate_graphs(far, [RoofGraph(c.project(roof.corners + north), roof.edges) for c in far])
        exact = max(exact, np.linalg.norm(found.corners[:, None] - north - roof.corners, axis=-1).min(1).max())
    within = np.array(errors["known matches"])
    print(f"known matches: mean error {within.mean():.3f} m; {within[within <= FOUND].mean():.3f} m within {FOUND} m")
    for name, counts in totals.items():
        shares = [
            f"{key} {counts[key] / counts['true_' + key]:.1%} (precision {counts[key] / counts['all_' + key]:.1%})"
            for key in ("corners", "edges")
        ]
        print(f"{name}: {', '.join(shares)}, mean error {np.mean(errors[name]):.3f} m")
    print(f"With no noise, at a northing of 7,700,000 m: largest error {1000 * exact:.5f} mm")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("city")
    parser.add_argument("--only", choices=["planes", "frames"])
    parser.add_argument("--every", type=int, default=1, help="use one building in this many")
    arguments = parser.parse_args()
    for part in (planes, frames):
        if arguments.only in (None, part.__name__):
            part(read_city(arguments.city)[0][:: arguments.every])
