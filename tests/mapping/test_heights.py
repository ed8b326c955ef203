"""`heights`, `predict --lod 1`, `prepare --heights` and their scores, on files as people have them."""

import json
from pathlib import Path

import numpy as np
import pyproj
import pytest
import rasterio
import shapely
from affine import Affine
from PIL import Image
from pyogrio import raw
from rasterio import warp
from samples import ORIGIN, UTM, moved, plans, write_raster, write_vector

from roofjax.data.datasets import open_dataset
from roofjax.data.towns import generate_town
from roofjax.geometry.pixels import draw
from roofjax.io.layers import read_layer
from roofjax.mapping import evaluate_heights, predict, write_heights
from roofjax.mapping.blocks import block_height
from roofjax.methods import load_model, loading

LABELS = draw(plans(), (160, 160))
HEIGHTS = [4.5, 12.0, 7.25]
NDSM = np.array([0, *HEIGHTS], np.float32)[LABELS]
GROUND = np.broadcast_to(200 + np.arange(160, dtype=np.float32) * 0.03, (160, 160))


@pytest.fixture(scope="module")
def bundled(model):
    return {"outlines": model, "heights": load_model("heights")}


@pytest.fixture(autouse=True)
def compiled_once(monkeypatch, bundled):
    def load(name, kind, load=loading.load_model):
        return loading.require(bundled[name], kind) if name in bundled else load(name, kind)

    monkeypatch.setattr(loading, "load_model", load)


@pytest.fixture
def site(tmp_path, town):
    """An image, and footprints that need not match it."""
    image = write_raster(tmp_path / "site.tif", town.image[:160, :160])
    return image, write_vector(tmp_path / "footprints.gpkg", moved(plans(), ORIGIN))


def column(result, name):
    return [building.attributes[name] for building in result.buildings]


def read(path):
    with rasterio.open(path) as file:
        return file.read(1, masked=True).filled(np.nan)


def described(path, scale=1.0, offset=0.0, unit=None):
    with rasterio.open(path, "r+") as file:
        file.scales, file.offsets, file.units = (scale,), (offset,), (unit,)
    return path


def warped(path, array, crs):
    bands, transform = warp.reproject(array, src_transform=ORIGIN, src_crs=UTM, dst_crs=crs, dst_nodata=0)
    return write_raster(path, np.moveaxis(bands, 0, -1), transform, crs)


def tiles(folder, array):
    for left in (0, 96):
        write_raster(folder / f"{left}.tif", array[:, left : left + 96], ORIGIN @ Affine.translation(left, 0))
    return folder


ENCODINGS = {
    "plain": lambda p: write_raster(p, NDSM),
    "scaled": lambda p: described(write_raster(p, (NDSM * 4 + 8).astype(np.uint8)), 0.25, -2),
    "centimetres": lambda p: described(write_raster(p, (NDSM * 100).astype(np.int16)), unit="cm"),
    "feet": lambda p: described(write_raster(p, NDSM / 0.3048), unit="US survey foot"),
    "vertical crs": lambda p: write_raster(p, NDSM / 0.3048, crs=f"{UTM}+8228"),
    "coarse": lambda p: write_raster(p, NDSM[1::3, 1::3], ORIGIN @ Affine.scale(3)),
    "degrees": lambda p: warped(p, NDSM, "EPSG:4326"),
    "tiles": lambda p: tiles(p.with_suffix(""), NDSM),
    "no georeference": lambda p: write_raster(p, NDSM[::2, ::2], Affine.identity(), None),
}


@pytest.mark.parametrize("encode", ENCODINGS.values(), ids=ENCODINGS)
def test_measured_heights_from_any_encoding(site, tmp_path, encode):
    result = predict(site[0], footprints=site[1], ndsm=encode(tmp_path / "ndsm.tif"))
    assert column(result, "height_m") == HEIGHTS
    assert set(column(result, "height_source")) == {"measured"}


@pytest.mark.parametrize(("hole", "nodata"), [(np.nan, None), (0, None), (-9999, None), (3e38, None), (55, 55)])
def test_trees_and_holes_do_not_move_a_height(site, tmp_path, hole, nodata):
    rough = NDSM.copy()
    rough[::4] = 23
    rough[:, np.arange(160) % 5 < 3] = hole
    assert (
        column(
            predict(site[0], footprints=site[1], ndsm=write_raster(tmp_path / "n.tif", rough, nodata=nodata)),
            "height_m",
        )
        == HEIGHTS
    )


def test_a_tree_beside_a_vanished_building_is_not_its_roof():
    assert np.isnan(block_height(np.array([0.1] * 95 + [14] * 5)))


def test_a_terrain_model_sets_the_ground_even_if_blank_under_buildings(cli, site, tmp_path):
    dsm = write_raster(tmp_path / "dsm.tif", GROUND + NDSM)
    dtm = write_raster(tmp_path / "dtm.tif", np.where(LABELS == 2, np.nan, GROUND))
    cli.ok("predict", site[0], "--footprints", site[1], "--dsm", dsm, "--dtm", dtm, "--lod", 1, "-o", "a.city.json")
    model = json.loads(Path("a.city.json").read_text())
    z = np.array(model["vertices"])[:, 2] / 1000 + model["transform"]["translate"][2]
    for index, building in enumerate(model["CityObjects"].values()):
        ground, roof = (z[face[0][0]] for face in building["geometry"][0]["boundaries"][0][:2])
        assert ground == pytest.approx(np.median(GROUND[index + 1 == LABELS]), abs=0.15)
        assert roof - ground == pytest.approx(HEIGHTS[index], abs=0.15)
        assert (building["attributes"]["ground_m"], building["attributes"]["height_m"]) == pytest.approx(
            (ground, roof - ground)
        )
    assert len(building["geometry"][0]["boundaries"][0][1]) == 2


def test_buildings_without_height_data_are_kept_and_flagged(cli, site, tmp_path):
    ndsm = write_raster(tmp_path / "n.tif", np.select([LABELS == 1, LABELS == 2], [np.nan, 0], NDSM))
    shapes = moved([*plans(), shapely.box(900, 0, 930, 30)], ORIGIN)
    arguments = "predict", site[0], "--footprints", write_vector(tmp_path / "f.gpkg", shapes), "--ndsm", ndsm
    assert "1 measured, 2 roughly estimated" in cli.ok(*arguments, "-o", "a.gpkg")
    assert "no height data" in cli.err
    found = read_layer("a.gpkg").columns
    assert found["height_source"].tolist() == ["estimated", "estimated", "measured", "none"]
    assert [note[:9] for note in found["height_note"]] == ["no height", "at ground", "", "no height"]
    assert np.isfinite(found["height_m"]).tolist() == [True, True, True, False]
    cli.ok(*arguments, "-o", "a.city.jsonl")
    assert len(Path("a.city.jsonl").read_text().splitlines()) == 1 + 4


@pytest.mark.parametrize("suffix", [".gpkg", ".geojson", ".parquet", ".city.json"])
def test_footprints_keep_their_attributes(cli, site, tmp_path, suffix):
    own = {
        "ID": np.array(["way/1", "way/2", None], object),
        "fid": np.array([7, 7, 9]),
        "height_m": np.array([1.5, np.nan, 3]),
        "listed": np.array([True, False, True]),
        "built": np.array(["1901-05-02", "NaT", "2020-01-01"], "datetime64[D]"),
    }
    wkb, options = shapely.to_wkb(moved(plans(), ORIGIN)), {"SPATIAL_INDEX": "NO"}
    raw.write(
        tmp_path / "f.fgb", wkb, list(own.values()), list(own), crs=UTM, geometry_type="Polygon", layer_options=options
    )
    cli.ok(
        "predict",
        site[0],
        "--footprints",
        "f.fgb",
        "--ndsm",
        write_raster(tmp_path / "n.tif", NDSM),
        "-o",
        f"a{suffix}",
    )
    if suffix == ".city.json":
        first = next(iter(json.loads(Path("a.city.json").read_text())["CityObjects"].values()))["attributes"]
    else:
        first = {name: values[0] for name, values in read_layer(f"a{suffix}").columns.items()}
    assert (first["ID"], first["old_height_m"], first["height_m"], first["listed"]) == ("way/1", 1.5, 4.5, True)
    assert (first.get("old_fid") or first["fid"], str(first["built"])[:10]) == (7, "1901-05-02")


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857", "+proj=utm +zone=33 +datum=WGS84 +units=ft"])
def test_a_city_model_is_in_true_metres_whatever_the_image_is_in(site, tmp_path, town, crs):
    image = warped(tmp_path / "w.tif", np.moveaxis(town.image[:160, :160], -1, 0), crs)
    predict(image, footprints=site[1], ndsm=write_raster(tmp_path / "n.tif", NDSM)).save(tmp_path / "a.city.json")
    metadata = json.loads((tmp_path / "a.city.json").read_text())["metadata"]
    assert pyproj.CRS(metadata["referenceSystem"].replace("https", "http")) == pyproj.CRS(UTM)
    x0, y0, x1, y1 = shapely.total_bounds(moved(plans(), ORIGIN))
    assert metadata["geographicalExtent"] == pytest.approx([x0, y0, 0, x1, y1, 12], abs=0.002)


def test_a_picture_with_no_georeference_gives_metres_and_is_not_mirrored(cli, town):
    Image.fromarray(town.image).save("a.png")
    cli.ok("predict", "a.png", "--gsd", 0.3, "-o", "a.city.json")
    x0, y0, _, x1, y1, _ = json.loads(Path("a.city.json").read_text())["metadata"]["geographicalExtent"]
    assert 0 <= x0 < x1 <= 256 * 0.3 + 0.001
    assert -256 * 0.3 - 0.001 <= y0 < y1 <= 0


def test_a_primary_key_and_whole_numbers_with_nulls_survive(cli, site, tmp_path):
    wkb, keys, floors = shapely.to_wkb(moved(plans(), ORIGIN)), np.array([1001, 1005, 1009]), np.array([2, 0, 5])
    options = {"field_mask": [None, floors == 0], "layer_options": {"FID": "id"}, "geometry_type": "Polygon"}
    raw.write(tmp_path / "f.gpkg", wkb, [keys, floors], ["id", "floors"], crs=UTM, **options)
    for output in ("a.gpkg", "a.parquet", "a.shp"):
        cli.ok(
            "predict", site[0], "--footprints", "f.gpkg", "--ndsm", write_raster(tmp_path / "n.tif", NDSM), "-o", output
        )
    assert "cuts names" in cli.err
    found = read_layer("a.gpkg", whole=True).columns
    assert (found["id"].tolist(), found["floors"].tolist()) == ([1001, 1005, 1009], [2, None, 5])
    assert isinstance(found["floors"][0], np.integer)


def test_a_stated_unit_wins_over_the_option(site, tmp_path):
    ndsm, dtm = write_raster(tmp_path / "n.tif", NDSM * 100), write_raster(tmp_path / "t.tif", NDSM * 0 + 450)
    result = predict(site[0], footprints=site[1], ndsm=ndsm, dtm=described(dtm, unit="m"), height_unit="cm")
    assert (column(result, "height_m"), column(result, "ground_m")) == (HEIGHTS, [450] * 3)


def test_a_scene_beyond_the_terrain_model_borrows_the_nearest_ground(site, tmp_path, town):
    away = Affine.translation(500, 0) @ ORIGIN
    images = site[0], write_raster(tmp_path / "away.tif", town.image[:160, :160], away)
    footprints = write_vector(tmp_path / "f.gpkg", [*moved(plans(), ORIGIN), *moved(plans(), away)])
    result = predict(images, footprints=footprints, dtm=write_raster(tmp_path / "t.tif", NDSM * 0 + 450))
    assert column(result, "ground_m") == [450] * 6
    assert ["no terrain data" in note for note in column(result, "height_note")] == [False] * 3 + [True] * 3


def test_footprints_of_other_pictures_are_not_put_on_this_one(cli, town):
    for name in "ab":
        Image.fromarray(town.image).save(f"{name}.png")
    cli.ok("predict", "a.png", "b.png", "--gsd", 0.3, "-o", "f.gpkg")
    cli.ok("predict", "b.png", "--gsd", 0.3, "--footprints", "f.gpkg", "-o", "b.gpkg")
    assert set(read_layer("b.gpkg").columns["image"]) == {"b.png"}
    assert "other pictures left out" in cli.err


def test_blocks_from_the_image_alone(ortho, town):
    result = predict(ortho, lod=1)
    assert set(column(result, "height_source")) == {"estimated"}
    labels = draw(moved([building.outline for building in result.buildings], ~ORIGIN), town.shape)
    true = [np.median(town.heights[labels == i + 1]) for i in range(labels.max())]
    assert np.abs(np.subtract(column(result, "height_m"), true)).mean() < 3


def test_mistakes_with_heights_are_refused(cli, site, tmp_path):
    ndsm, image = write_raster(tmp_path / "n.tif", NDSM), site[0]
    far = write_raster(tmp_path / "far.tif", NDSM, Affine.translation(5000, 0) @ ORIGIN)
    odd = described(write_raster(tmp_path / "odd.tif", NDSM), unit="storeys")
    surface = write_raster(tmp_path / "dsm.tif", NDSM + GROUND)
    for arguments, saying in [
        (("--dsm", ndsm), ["--dtm"]),
        (("--ndsm", ndsm, "--dsm", ndsm, "--dtm", ndsm), ["both"]),
        (("--ndsm", far), [far, "does not overlap"]),
        (("--ndsm", image), ["3 bands"]),
        (("--ndsm", odd), ["storeys", "--height-unit"]),
        (("--ndsm", ndsm, "--height-unit", "yd"), ["--height-unit"]),
        (("--ndsm", "missing.tif"), ["does not exist"]),
        (("--height-unit", "cm"), ["--ndsm"]),
        (("--layer", "roofs"), ["--footprints"]),
        (("--lod", 0), ["--lod 1"]),
        (("--lod", 3), ["--lod 3"]),
        (("--height-model", "outlines"), ["not heights"]),
    ]:
        cli.refuses("predict", image, "-o", "a.city.json", *arguments, saying=saying)
    cli.refuses("predict", image, "--ndsm", ndsm, "-o", "a.json", saying=[".city.json"])
    cli.refuses("prepare", image, "--heights", ndsm, "--dtm", surface, "-o", "data", saying=["leave out --dtm"])
    cli.refuses("evaluate", ndsm, ndsm, "--heights", "--min-area", 5, saying=["--min-area has no effect"])
    Image.fromarray(LABELS.astype(np.uint8)).convert("RGB").save("crop.png")
    cli.refuses("predict", "crop.png", "--gsd", 0.3, "--ndsm", ndsm, "-o", "a.obj", saying=["same name"])
    cli.refuses("heights", image, "-o", "a.png", saying=[".tif"])
    cli.refuses("heights", image, "-o", image, "--overwrite", saying=["one of the inputs"])
    cli.refuses("prepare", image, "--heights", surface, "-o", "data", saying=["DSM", "--dtm"])
    cli.refuses("prepare", image, "--classes", ndsm, "-o", "data", saying=["4.5", "1 to 255"])
    cli.ok("predict", image, "--footprints", site[1], "--ndsm", surface, "-o", "a.gpkg")
    assert "If it is a DSM" in cli.err


def test_heights_have_no_seams_and_follow_the_buildings(ortho, tmp_path, town):
    (whole,), (tiled,) = (write_heights(ortho, tmp_path / f"{tile}.tif", tile=tile) for tile in (1024, 128))
    assert np.abs(read(whole) - read(tiled)).max() < 0.25
    roofs = draw(town.polygons, town.shape) > 0
    assert np.abs(read(whole) - town.heights)[roofs].mean() < 3
    assert np.median(read(whole)[~roofs]) < 0.5


def test_heights_lie_on_the_images_own_grid_with_its_nodata(cli, ortho, tmp_path, town):
    mask = np.ones((512, 512), bool)
    mask[:, 411:] = False
    south_up = ORIGIN @ Affine(0.5, 0, 0, 0, -0.5, 256)
    image = write_raster(tmp_path / "fine.tif", town.image.repeat(2, 0).repeat(2, 1)[::-1], south_up, mask=mask)
    cli.ok("heights", image, "-o", "fine-heights.tif")
    with rasterio.open("fine-heights.tif") as file:
        assert (file.transform, file.crs, file.dtypes, file.units) == (south_up, UTM, ("float32",), ("metre",))
    found = read("fine-heights.tif")
    np.testing.assert_array_equal(np.isfinite(found), mask)
    plain = read(write_heights(ortho, tmp_path / "plain.tif")[0])
    assert np.abs(found[::-2, ::2] - plain)[:, :150].mean() < 0.4


def test_a_folder_of_tiles_gives_one_raster_or_one_each(cli, tmp_path, town):
    folder = tiles(tmp_path / "tiles", town.image)
    cli.ok("heights", folder, "-o", "all.tif")
    cli.ok("heights", folder, "-o", "each")
    Path("each/0.tif.ovr").write_text("overviews of the old heights")
    cli.ok("heights", folder, "-o", "each", "--overwrite")
    assert {path.name for path in Path("each").iterdir()} == {"0.tif", "96.tif"}
    np.testing.assert_allclose(np.hstack([read("each/0.tif"), read("each/96.tif")]), read("all.tif"), atol=0.011)
    write_raster(folder / "far.tif", town.image, Affine.translation(5000, 0) @ ORIGIN)
    cli.refuses("heights", folder, "-o", "more.tif", saying=["2 separate scenes", "folder"])


def test_evaluate_scores_height_rasters(cli, site, tmp_path):
    truth = write_raster(tmp_path / "true.tif", NDSM)
    found = described(write_raster(tmp_path / "found.tif", (NDSM + np.array([0, 1, 2, 3])[LABELS]) * 10), unit="dm")
    scores = json.loads(cli.ok("evaluate", found, truth, "--heights", "--footprints", site[1], "--json"))
    assert (scores["mae"], scores["roof_mae"]) == pytest.approx((LABELS.mean(), LABELS[LABELS > 0].mean()), 1e-5)
    assert (scores["building_mae"], scores["pixels"]) == pytest.approx((2, 160**2), 1e-5)
    assert evaluate_heights(truth, truth)["zncc"] == pytest.approx(1)


@pytest.mark.parametrize("surface", [False, True], ids=["ndsm", "dsm and dtm"])
def test_prepare_puts_heights_and_classes_on_the_images_pixels(cli, site, tmp_path, surface):
    if surface:
        blank = np.where(LABELS == 1, np.nan, GROUND)
        files = (
            "--heights",
            warped(tmp_path / "s.tif", NDSM + GROUND, "EPSG:3857"),
            "--dtm",
            write_raster(tmp_path / "t.tif", blank),
        )
    else:
        files = "--heights", ENCODINGS["scaled"](tmp_path / "n.tif")
    classes = write_raster(tmp_path / "c.tif", (LABELS + 1).astype(np.uint8), nodata=4)
    cli.ok("prepare", site[0], "--labels", site[1], *files, "--classes", classes, "--validation", 0, "-o", "data")
    (example,) = open_dataset("data").split("train")
    assert (np.abs(example.heights - NDSM) < 0.5).mean() > 0.98
    np.testing.assert_array_equal(example.classes, (LABELS + 1) % 4)
    assert len(example.polygons) == 3


def test_pictures_with_no_georeference_pair_with_heights_by_name(cli, tmp_path):
    for folder in ("images", "heights"):
        (tmp_path / folder).mkdir()
    for seed in range(3):
        Image.fromarray(generate_town(seed, (64, 64)).example.image).save(f"images/{seed}.png")
        Image.fromarray(np.full((32, 32), 10 * seed, np.uint8)).save(f"heights/{seed or 'spare'}_ndsm.png")
    cli.ok(
        "prepare",
        "images",
        "--heights",
        "heights",
        "--height-unit",
        "dm",
        "--gsd",
        0.3,
        "--validation",
        0,
        "-o",
        "data",
    )
    assert "no heights, which stay unknown there: 1 of 3" in cli.err
    found = sorted((example.name, example.heights.mean()) for example in open_dataset("data").split("train"))
    np.testing.assert_allclose([mean for _, mean in found], [np.nan, 1, 2])


def test_images_alone_make_a_dataset_to_adapt_to(cli, site):
    cli.ok("prepare", site[0], "--validation", 0, "-o", "data")
    assert (open_dataset("data").labels, "--target" in cli.err) == ((), True)
    cli.refuses("train", "centripetal/small", "--data", "data", "--workdir", "run", saying=["no polygons or heights"])


@pytest.mark.slow
def test_the_small_centripetal_config_learns_and_maps(cli, ortho):
    short = "--config.num_steps=200", "--config.batch_size=4", "--config.eval_every=0", "--config.augmentation.colour=0"
    cli.ok("train", "centripetal/small", "--workdir", "run", "--data", "generated_towns/tiny", *short)
    scores = json.loads(
        cli.ok("evaluate", "--model", "run", "--data", "generated_towns/tiny", "--split", "train", "--json")
    )
    assert scores["iou"] > 0.4
    assert scores["roof_mae"] < 4
    assert "estimated" in cli.ok("predict", ortho, "--model", "run", "-o", "a.glb")
