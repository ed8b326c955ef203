import json

import numpy as np
import pyogrio
import pyproj
import pytest
import shapely
from affine import Affine
from PIL import Image
from pyarrow import parquet
from pycocotools.coco import COCO
from samples import ORIGIN, UTM, assert_clean, assert_same, best_ious, in_pixels, moved, plans, write_raster

from roofjax.data.towns import generate_town
from roofjax.geometry import Building
from roofjax.geometry.pixels import draw
from roofjax.io.grids import reproject
from roofjax.io.layers import read_layer
from roofjax.io.scenes import open_scenes
from roofjax.mapping import BuildingMap, evaluate, predict

LAYERS = [".gpkg", ".geojson", ".shp", ".fgb", ".parquet", ".GPKG", ".SHP"]


@pytest.fixture(scope="module")
def result(tmp_path_factory, town, model):
    return predict(write_raster(tmp_path_factory.mktemp("result") / "a.tif", town.image), model)


@pytest.mark.parametrize("suffix", LAYERS)
def test_layers_hold_the_buildings(tmp_path, result, suffix):
    result.save(tmp_path / f"é a!b{suffix}")
    layer = read_layer(tmp_path / f"é a!b{suffix}")
    assert layer.crs.to_epsg() == (4326 if suffix == ".geojson" else 32633)
    assert_clean(layer.polygons)
    assert_same(reproject(layer.polygons, layer.crs, result.crs), [b.outline for b in result.buildings])
    assert sorted(layer.columns["id"]) == list(range(1, len(result.buildings) + 1))
    assert sorted(layer.columns["area_m2"]) == sorted(b.attributes["area_m2"] for b in result.buildings)


def test_geojson_and_geoparquet_follow_their_standards(tmp_path, result):
    result.save(tmp_path / "a.geojson")
    document = json.loads((tmp_path / "a.geojson").read_text())
    assert "crs" not in document
    assert all(shapely.geometry.shape(feature["geometry"]).exterior.is_ccw for feature in document["features"])
    result.save(tmp_path / "a.parquet")
    geo = json.loads(parquet.read_schema(tmp_path / "a.parquet").metadata[b"geo"])
    assert geo["columns"][geo["primary_column"]]["crs"]["id"] == {"authority": "EPSG", "code": 32633}


@pytest.mark.parametrize("suffix", [*LAYERS[:5], ".json"])
def test_no_buildings_is_a_valid_empty_layer(tmp_path, model, truth, ortho, suffix):
    predict(write_raster(tmp_path / "lake.tif", np.full((64, 64, 3), 40, np.uint8)), model).save(
        tmp_path / f"a{suffix}"
    )
    scores = evaluate(tmp_path / f"a{suffix}", truth, images=ortho)
    assert (scores["predicted_buildings"], scores["iou"], scores["ap"]) == (0, 0, 0)
    if suffix == ".gpkg":
        info = pyogrio.read_info(tmp_path / "a.gpkg")
        assert (info["crs"], info["geometry_type"], list(info["fields"])) == (
            UTM,
            "Polygon",
            ["id", "score", "area_m2"],
        )


def test_coco_results_are_in_the_files_own_pixels_and_keep_courtyards(tmp_path):
    south_up = ORIGIN @ Affine(1, 0, 0, 0, -1, 160)
    path = write_raster(tmp_path / "0042.tif", np.ones((160, 160, 3), np.uint8), south_up)
    buildings = tuple(Building(outline, 0.5) for outline in moved(plans(), south_up))
    BuildingMap([(open_scenes(path, 0.6)[0], buildings)], pyproj.CRS(UTM)).save(tmp_path / "a.json")
    reference = COCO()
    reference.dataset = {"info": {}, "images": [{"id": 42, "height": 160, "width": 160}], "categories": [{"id": 1}]}
    reference.createIndex()
    loaded = reference.loadRes(str(tmp_path / "a.json"))
    mask = sum(loaded.annToMask(annotation) for annotation in loaded.anns.values())
    assert np.mean((mask > 0) != (draw(plans(), (160, 160)) > 0)) < 0.003


def test_the_overlay_draws_outlines_on_the_image(tmp_path, result, town):
    result.save(tmp_path / "a.png")
    picture = np.asarray(Image.open(tmp_path / "a.png"))
    rows, columns = np.nonzero((picture == (255, 225, 0)).all(-1))
    assert picture.shape == (512, 512, 3)
    walls = shapely.union_all(shapely.boundary(in_pixels(result)))
    assert shapely.distance(shapely.points(columns / 2, rows / 2), walls).max() < 1.5


@pytest.mark.parametrize("suffix", [".gpkg", ".geojson", ".shp", ".parquet", ".json"])
def test_plain_pictures_give_pixel_coordinates_and_their_names(tmp_path, town, model, result, suffix):
    names = ["=1+1 <b>é'.png", "b.png"]
    for folder, array in (("images", town.image), ("masks", draw(town.polygons, town.shape) > 0)):
        (tmp_path / folder).mkdir()
        Image.fromarray(array).save(tmp_path / folder / names[0])
        Image.fromarray(np.zeros_like(array)).save(tmp_path / folder / names[1])
    predict(tmp_path / "images", model, gsd=0.3).save(output := tmp_path / f"out{suffix}")
    if suffix != ".json":
        layer = read_layer(output)
        assert_same(layer.polygons, in_pixels(result))
        assert set(layer.columns["image"]) == {names[0]}
    by_place, by_masks = evaluate(output, tmp_path), evaluate(output, tmp_path / "masks")
    assert by_place == by_masks
    assert (by_place["images"], by_place["iou"] > 0.8) == (2, True)


def test_the_tile_size_hardly_changes_the_buildings(tmp_path, model):
    path = write_raster(tmp_path / "a.tif", generate_town(20, (768, 768)).example.image)
    whole, tiled = (in_pixels(predict(path, model, tile=tile)) for tile in (1024, 250))
    assert_clean(tiled)
    assert len(whole) > 100
    assert min(np.mean(best_ious(whole, tiled) >= 0.9), np.mean(best_ious(tiled, whole) >= 0.9)) >= 0.97


def test_touching_buildings_come_out_apart_and_courtyards_stay_holes(tmp_path, model):
    town = generate_town(21, (768, 768)).example
    found = in_pixels(predict(write_raster(tmp_path / "a.tif", town.image), model))
    assert_clean(found)
    touching = [p for p in town.polygons if sum(shapely.dwithin(p, town.polygons, 0.01)) > 1]
    assert len(touching) > 10
    assert np.mean(best_ious(touching, found) > 0.5) > 0.7
    yards = [shapely.Polygon(ring).centroid for polygon in town.polygons for ring in polygon.interiors]
    holes = shapely.union_all([shapely.Polygon(ring) for polygon in found for ring in polygon.interiors])
    assert np.mean(shapely.contains(holes, yards)) >= 0.5
