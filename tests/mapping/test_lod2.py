"""`predict --lod 2`, `triangulate` and `prepare --cameras`, from pixels to files."""

import json
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import rasterio
import shapely
import trimesh
from affine import Affine
from PIL import Image
from samples import UTM, moved, write_json, write_raster, write_vector

from roofjax.data.datasets import open_dataset
from roofjax.data.towns import generate_town, render_frame
from roofjax.geometry import Camera
from roofjax.geometry.pixels import draw
from roofjax.geometry.solids import ROOF, STEP
from roofjax.io.city_reading import read_city, roof_lines
from roofjax.io.layers import read_layer

GSD, SIDE, GROUND = 0.1, 640, 40.0
PLACE = Affine(GSD, 0, 500_000, 0, -GSD, 7_700_000)
STATIONS = {"a": (-30, 0), "b": (30, 0), "c": (0, 35), "d": (0, -35)}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A folder with a town's orthophoto, heights, whole footprints, and four frames with their cameras."""
    folder, town = tmp_path_factory.mktemp("site"), generate_town(4, (SIDE, SIDE), GSD).example
    whole = [p for p in town.polygons if shapely.box(20, 20, SIDE - 20, SIDE - 20).covers(p) and p.area > 3000]
    write_raster(folder / "ortho.tif", town.image, PLACE)
    write_raster(folder / "ndsm.tif", town.heights, PLACE)
    write_vector(folder / "footprints.gpkg", moved(whole, PLACE))
    (folder / "frames").mkdir()
    rows = []
    for turn, (name, (x, y)) in enumerate(STATIONS.items()):
        # Each looks at the town's middle.
        angles = *np.degrees(np.arctan(np.array([-y, x]) / 200)), 90 * turn
        position = 500_032 + x, 7_699_968 + y, GROUND + 200
        picture = render_frame(town, Camera.pinhole(position, angles, 2000, (700, 700)), (PLACE.c, PLACE.f, GROUND))
        Image.fromarray(picture).save(folder / f"frames/{name}.png")
        rows.append(",".join(map(str, [name, *position, *angles])))
    (folder / "cameras.csv").write_text("\n".join(rows))
    (folder / "interior.yaml").write_text("im_size: [700, 700]\nfocal_len: 2000\nsensor_size: [700, 700]")
    return folder


def roof_errors(site, building, ground):
    """How far the middle of each roof face is from the town's true surface."""
    with rasterio.open(site / "ndsm.tif") as file:
        solid, heights, errors = building.solid, file.read(1), []
    for index in (index for index, kind in enumerate(solid.kinds) if kind == ROOF):
        ring, normal = solid.vertices[solid.faces[index][0]] * STEP, solid.area_vector(index)
        middle = np.array(shapely.Polygon(ring).point_on_surface().coords[0])
        column, row = ~PLACE @ middle
        errors.append(ring[0, 2] - (middle - ring[0, :2]) @ normal[:2] / normal[2] - heights[int(row), int(column)])
    return np.abs(np.array(errors) - ground)


def assert_closed(buildings):
    for solid in (building.solid for building in buildings):
        assert trimesh.Trimesh((solid.vertices - solid.vertices[0]) * STEP, solid.triangles(), process=False).is_volume


def shape(cli, site, *more):
    return cli.ok("predict", site / "ortho.tif", "--footprints", site / "footprints.gpkg", "--lod", 2, *more)


def test_an_orthophoto_with_heights_gives_closed_shaped_roofs(cli, site):
    shape(cli, site, "--ndsm", site / "ndsm.tif", "-o", "a.city.json", "--faces", "faces.gpkg", "--report", "a.html")
    buildings, crs = read_city("a.city.json")
    assert (len(buildings), crs) == (len(read_layer(site / "footprints.gpkg").polygons), UTM)
    assert_closed(buildings)
    shaped = [building for building in buildings if building.lod == "2"]
    assert len(shaped) >= 0.6 * len(buildings)
    assert all(building.attributes["lod_note"] for building in buildings if building.lod != "2")
    assert np.median([building.attributes["roof_rmse_m"] for building in shaped]) < 0.2
    assert np.median(np.concatenate([roof_errors(site, building, 0) for building in shaped])) < 0.1

    faces = read_layer("faces.gpkg")
    measured = faces.columns["lod"] == 2
    in_plan = faces.columns["area_m2"] * np.cos(np.radians(faces.columns["slope_deg"]))
    assert in_plan[measured] == pytest.approx(shapely.area(faces.polygons)[measured], rel=0.01, abs=0.02)
    assert Path("a.html").stat().st_size > 10_000


def test_shaped_roofs_follow_the_schema_and_close_in_meshes(cli, site, real_data):
    for name in ("a.city.json", "a.glb"):
        shape(cli, site, "--ndsm", site / "ndsm.tif", "-o", name)
    schema = json.loads((real_data / "cityjson/cityjson.min.schema.json").read_text())
    jsonschema.validate(json.loads(Path("a.city.json").read_text()), schema)
    mesh = trimesh.load("a.glb", force="mesh")
    mesh.merge_vertices(merge_tex=True, merge_norm=True)
    assert mesh.is_volume


def test_heights_that_fit_no_roof_leave_blocks_that_say_why(cli, site):
    noise = write_raster(Path("noise.tif"), np.random.default_rng(0).uniform(3, 20, (SIDE, SIDE)), PLACE)
    assert "Roofs: 0 shaped" in shape(cli, site, "--ndsm", noise, "-o", "a.city.json")
    buildings, _ = read_city("a.city.json")
    assert len(buildings) == len(read_layer(site / "footprints.gpkg").polygons)
    assert {(building.lod, bool(building.attributes["lod_note"])) for building in buildings} == {("1", True)}
    assert_closed(buildings)


def frames(site, images=None, cameras=None):
    given = "--cameras", cameras or site / "cameras.csv", "--interior", site / "interior.yaml"
    return "triangulate", *(images or [site / "frames"]), *given, "--footprints", site / "footprints.gpkg"


def test_frames_give_roofs_where_the_true_ones_are(cli, site):
    cli.ok(*frames(site), "--ground", GROUND, "-o", "a.city.json", "--report", "a.html")
    buildings, crs = read_city("a.city.json")
    shaped = [building for building in buildings if building.lod == "2"]
    assert crs == UTM
    assert len(shaped) >= len(buildings) / 2
    assert_closed(shaped)
    assert np.concatenate([roof_errors(site, building, GROUND) for building in shaped]).max() < 1
    for attributes in (building.attributes for building in shaped):
        assert len(attributes["corners"]) == len(attributes["corner_residuals_px"]) == len(attributes["corner_views"])
        assert 2 <= min(attributes["corner_views"]) <= 4


@pytest.mark.parametrize(
    ("offset", "note"), [(0.5, "the rays are too near parallel"), (5000, "seen in one frame only")]
)
def test_frames_that_cannot_be_triangulated_give_flags_and_no_solid(cli, site, offset, note):
    name, x, rest = (site / "cameras.csv").read_text().splitlines()[0].split(",", 2)
    Path("two.csv").write_text(f"{name},{x},{rest}\nb,{float(x) + offset},{rest}")
    terrain = write_raster(Path("dtm.tif"), np.full((SIDE, SIDE), GROUND), PLACE)
    cli.ok(*frames(site, cameras="two.csv"), "--dtm", terrain, "-o", "a.gpkg")
    assert "Frames with no camera left out: 2" in cli.err
    columns = read_layer("a.gpkg").columns
    assert (set(columns["lod"]), set(columns["lod_note"]), set(columns["ground_m"])) == ({0}, {note}, {GROUND})


def test_triangulate_refuses_what_cannot_work(cli, site):
    cli.refuses(*frames(site), "-o", "a.city.json", saying=["--dtm or --ground"])
    cli.refuses(*frames(site, [site / "ortho.tif"]), "--ground", 0, "-o", "a.glb", saying=["ortho.tif has no camera"])
    cli.refuses(*frames(site, [site / "frames/a.png"]), "--ground", 0, "-o", "a.glb", saying=["two frames or more"])
    cli.refuses(*frames(site), "--ground", 900, "-o", "a.glb", saying=["No footprint", "ground's level"])


def test_prepare_cuts_a_roof_out_of_a_huge_frame_by_window(cli):
    camera = Camera.pinhole((500_000, 7_700_000, 2500), (0.2, -0.1, 30), 25_000, (26_460, 17_004))
    corners = np.array([[0, 0, 9], [14, 0, 9], [14, 8, 6], [0, 8, 6]]) + np.array([500_600, 7_700_300, 0])
    column, row = camera.project(corners).min(0).astype(int) - 100
    patch = draw([shapely.Polygon(camera.project(corners) - (column, row))], (400, 400)).astype(np.uint8) * 200 + 30
    with rasterio.open("big.tif", "w", "GTiff", 26_460, 17_004, 3, dtype="uint8", tiled=True, sparse_ok=True) as file:
        file.write(np.stack([patch] * 3), window=((row, row + 400), (column, column + 400)))
    Path("eo.txt").write_text("big 500000 7700000 2500 0.2 -0.1 30")
    Path("interior.yaml").write_text("im_size: [26460, 17004]\nfocal_len: 100\nsensor_size: [105.84, 68.016]")
    ring = corners.tolist()
    write_json(Path("roof.json"), {str(tuple(ring[i])): [ring[i - 1], ring[i - 3]] for i in range(4)})

    cli.ok("prepare", "big.tif", "--labels", "roof.json", "--cameras", "eo.txt", "-o", "data", "--closed")
    (example,) = open_dataset("data").split("train")
    labelled = draw([shapely.multipoints(example.roof.corners).convex_hull], (256, 256)) > 0
    assert len(example.roof.edges) == 4
    assert (labelled == (example.image[..., 0] > 130)).mean() > 0.99
    arguments = "prepare", "big.tif", "--labels", "roof.json", "--cameras", "eo.txt", "-o", "other"
    cli.refuses(*arguments, "--max-corners", 3, saying=["passes the filters"])


def test_prepare_projects_cityjson_into_every_frame_or_one(cli, site):
    write_raster(Path("dtm.tif"), np.full((SIDE, SIDE), GROUND), PLACE)
    shape(cli, site, "--ndsm", site / "ndsm.tif", "--dtm", "dtm.tif", "-o", "a.city.jsonl")
    roofs = list(map(roof_lines, read_city("a.city.jsonl")[0]))
    arguments = site / "frames", "--labels", "a.city.jsonl", "--cameras", site / "cameras.csv", "--validation", 0
    for name, options, views in (("all", [], 4), ("one", ["--one-view"], 1)):
        cli.ok("prepare", *arguments, *options, "-o", name)
        assert open_dataset(name).sizes == {"train": views * len(roofs)}
