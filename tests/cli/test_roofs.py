"""`roofjax roofs`, with the bundled model."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pyproj
import pytest
import shapely
from affine import Affine
from PIL import Image
from pyogrio import raw
from samples import UTM, area_iou, assert_same_graph, write_raster, write_vector

from roofjax.data.towns import generate_roof
from roofjax.geometry import faces, outline
from roofjax.io.bundles import read_bundle
from roofjax.io.graphs import read_graph, write_graph
from roofjax.io.grids import LONLAT, reproject
from roofjax.io.layers import read_layer
from roofjax.mapping import find_roofs, map_roofs
from roofjax.methods import load_model, loading
from roofjax.metrics import roof_scores

HOUSE = generate_roof(3)
PLACE = Affine(HOUSE.gsd, 0, 500_000, 0, -HOUSE.gsd, 5_000_000)
TOLERANCE = max(HOUSE.shape) / 32


@pytest.fixture(scope="module")
def roof_model():
    return load_model("roofs")


@pytest.fixture(autouse=True)
def compiled_once(monkeypatch, roof_model):
    def load(name, kind, load=loading.load_model):
        return loading.require(roof_model, kind) if name == "roofs" else load(name, kind)

    monkeypatch.setattr(loading, "load_model", load)


@pytest.fixture
def house(tmp_path):
    Image.fromarray(HOUSE.image).save(path := tmp_path / "house.png")
    return path


def test_crops_become_graphs_that_evaluate_scores(cli, tmp_path):
    for folder in ("crops", "true"):
        (tmp_path / folder).mkdir()
    for example in map(generate_roof, range(12)):
        Image.fromarray(example.image).save(f"crops/{example.name}.v1.png")
        write_graph(Path(f"true/{example.name}.v1.json"), example.roof)
    assert "12 roof graphs" in cli.ok("roofs", "crops", "-o", "found", "--pictures")
    assert len(list(Path("found").glob("*.v1.overlay.png"))) == 12
    scores = json.loads(cli.ok("evaluate", "found", "true", "--images", "crops", "--json"))
    assert min(scores["corner_f1"], scores["edge_f1"], scores["region_f1"]) > 0.7


@pytest.mark.parametrize("zoom", [(0.5, 0.5), (2, 3), (9, 9)])
def test_a_graph_is_in_its_crops_own_pixels(tmp_path, zoom):
    size = np.rint(np.multiply(HOUSE.shape[::-1], zoom)).astype(int)
    Image.fromarray(HOUSE.image).resize(tuple(size)).save(tmp_path / "a.jpg", quality=95)
    expected = HOUSE.roof.moved(Affine.scale(*size / HOUSE.shape[::-1]))
    assert_same_graph(find_roofs(tmp_path / "a.jpg")["a"], expected, size.max() / 32)


def test_a_georeferenced_16_bit_crop_is_read_as_it_is_stored(tmp_path):
    south_up = Affine(0.1, 0, 500_000, 0, 0.2, 5_000_000)
    path = write_raster(tmp_path / "a.tif", HOUSE.image.astype(np.uint16) * 8, south_up)
    assert_same_graph(find_roofs(path)["a"], HOUSE.roof, TOLERANCE)


def test_a_crop_with_no_roof_gives_an_empty_graph(cli, tmp_path):
    (tmp_path / "crops").mkdir()
    noise = np.random.default_rng(0).integers(0, 256, (90, 120, 3), np.uint8)
    pictures = {"garden": generate_roof(10).image, "noise": noise, "dot": noise[:1, :1], "thread": noise[:1]}
    pictures |= {f"flat{value}": np.full((80, 100, 3), value, np.uint8) for value in (0, 128, 255)}
    for name, pixels in (pictures | {"clear": np.zeros((50, 50, 4), np.uint8)}).items():
        Image.fromarray(pixels).save(f"crops/{name}.png")
    assert "In 8 no roof was found" in cli.ok("roofs", "crops", "-o", "found")
    assert json.loads(Path("found/garden.json").read_text())["corners"] == []


def test_room_for_more_corners_changes_no_result(roof_model):
    bundle = read_bundle("roofs")
    config = bundle.config | {"decode": bundle.config["decode"] | {"max_corners": 40}}
    narrower = loading.from_bundle(dataclasses.replace(bundle, config=config))
    for example in map(generate_roof, range(4)):
        assert_same_graph(narrower(example), roof_model(example))


def test_outputs_join_other_files_and_replace_only_when_told(cli, house):
    cli.ok("roofs", house, "-o", ".")
    assert_same_graph(read_graph("house.json"), HOUSE.roof, TOLERANCE)
    cli.refuses("roofs", house, "-o", ".", saying=["house.json", "--overwrite"])
    cli.ok("roofs", house, "-o", ".", "--overwrite")
    assert {path.name for path in Path().iterdir()} == {"house.png", "house.json"}


def test_mistakes_are_refused_with_nothing_written(cli, house, ortho):
    Path("torn.png").write_bytes(house.read_bytes()[:2000])
    Image.fromarray(HOUSE.image).save("house.jpg")
    cli.refuses("roofs", house, "torn.png", "-o", "found", saying=["torn.png", "truncated"])
    cli.refuses("roofs", house, "house.jpg", "-o", "found", saying=["share a name"])
    cli.refuses("roofs", house, "-o", "found.gpkg", saying=["--footprints"])
    cli.refuses("roofs", house, "-o", "house.jpg", saying=["is a file"])
    cli.refuses("roofs", house, "-o", "found", "--model", "outlines", saying=["outlines, not roof graphs"])
    cli.refuses("predict", ortho, "-o", "a.gpkg", "--model", "roofs", saying=["graphs, not building outlines"])


@pytest.fixture
def plot(tmp_path):
    """An orthophoto, and footprints of its house and of one elsewhere."""
    footprint = outline(HOUSE.roof.moved(PLACE))
    shapes = reproject(np.array([shapely.affinity.translate(footprint, 900), footprint]), pyproj.CRS(UTM), LONLAT)
    return write_raster(tmp_path / "plot.tif", HOUSE.image, PLACE), write_vector(
        tmp_path / "f.fgb", shapes, "EPSG:4326", layer_options={"SPATIAL_INDEX": "NO"}
    )


def test_footprints_give_georeferenced_faces_and_lines(cli, plot):
    assert "1 roofs, with 4 faces" in cli.ok("roofs", plot[0], "--footprints", plot[1], "-o", "out")
    assert "off the imagery skipped: 1" in cli.err
    true = HOUSE.roof.moved(PLACE)
    found, lines = read_layer("out/roofs.gpkg"), read_layer("out/roofs.gpkg", layer="lines", lines=True)
    assert found.crs == lines.crs == pyproj.CRS(UTM)
    assert (found.columns["building"].tolist(), len(lines.polygons)) == ([2] * 4, 9)
    assert area_iou(found.polygons, faces(true)) > 0.93
    assert found.columns["area_m2"] == pytest.approx(shapely.area(found.polygons) / 0.9996**2, abs=0.01)
    assert shapely.hausdorff_distance(shapely.union_all(lines.polygons), shapely.multilinestrings(true.segments)) < 0.5


@pytest.mark.parametrize("suffix", [".geojson", ".shp", ".fgb", ".parquet"])
def test_formats_of_one_layer_get_the_lines_beside_them(cli, plot, suffix):
    cli.ok("roofs", plot[0], "--footprints", plot[1], "-o", f"r{suffix}")
    assert len(read_layer(f"r{suffix}").polygons) == 4
    assert len(read_layer(f"r_lines{suffix}", lines=True).polygons) == 9
    Path(f"r{suffix}").unlink()
    cli.refuses("roofs", plot[0], "--footprints", plot[1], "-o", f"r{suffix}", saying=["r_lines", "--overwrite"])


def test_footprints_lend_their_id_and_a_mirrored_image_its_place(tmp_path):
    flipped = PLACE @ Affine(1, 0, 0, 0, -1, HOUSE.shape[0])
    image, true = write_raster(tmp_path / "a.tif", HOUSE.image[::-1], flipped), HOUSE.roof.moved(PLACE)
    ids = [np.array(["way/7"], object)]
    raw.write(tmp_path / "f.gpkg", shapely.to_wkb([outline(true)]), ids, ["ID"], crs=UTM, geometry_type="Polygon")
    result = map_roofs(image, tmp_path / "f.gpkg")
    assert result.roofs[0].building == "way/7"
    assert_same_graph(result.roofs[0].graph, true, TOLERANCE * HOUSE.gsd)
    result.save(tmp_path / "r.gpkg")
    assert set(read_layer(tmp_path / "r.gpkg").columns["building"]) == {"way/7"}


def test_a_face_in_a_footprints_courtyard_is_left_out(plot, tmp_path):
    *kept, yard = sorted(faces(HOUSE.roof.moved(PLACE)), key=lambda face: face.area)
    (roof,) = map_roofs(plot[0], write_vector(tmp_path / "c.gpkg", [shapely.union_all(kept)])).roofs
    assert len(roof.faces) == 3
    assert not shapely.contains(list(roof.faces), yard.centroid).any()


def test_no_footprints_give_empty_layers_and_distant_ones_are_refused(cli, plot, tmp_path):
    cli.ok("roofs", plot[0], "--footprints", write_vector(tmp_path / "none.gpkg", []), "-o", "r.gpkg")
    assert not len(read_layer("r.gpkg", layer="lines", lines=True).polygons)
    far = write_vector(tmp_path / "far.gpkg", [shapely.box(400_000, 5e6, 400_010, 5_000_010)])
    cli.refuses("roofs", plot[0], "--footprints", far, "-o", "s.gpkg", saying=["does not overlap"])
    cli.refuses("roofs", plot[0], "--footprints", plot[1], "-o", plot[1], "--overwrite", saying=["one of the inputs"])


def test_the_sga21_model_finds_real_roofs(real_data, tmp_path):
    from roofjax.tfds_builders import Sga21

    reader = Sga21(data_dir=tmp_path)
    reader.locate(real_data / "roofs", tmp_path)
    examples = [example for example, _ in zip(reader.examples()["validation"], range(30), strict=False)]
    folder = Path(__file__).parents[2] / "models" / "roofs-sga21"
    model = load_model(folder)
    scores = roof_scores([model(e) for e in examples], [e.roof for e in examples], [e.shape for e in examples])
    assert scores["edge_f1"] > 0.75
    assert read_bundle(folder).licence == "CC BY-NC 4.0"
    assert "CC BY-NC 4.0" in (folder / "README.md").read_text()
