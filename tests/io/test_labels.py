"""Labels in the forms that people have them give the same outlines."""

import io
import json
import pickle

import numpy as np
import pyproj
import pytest
import shapely
from PIL import Image, ImageFilter
from pycocotools import mask as coco_mask
from samples import (
    ORIGIN,
    UTM,
    area_iou,
    assert_clean,
    assert_same,
    feature_collection,
    moved,
    plans,
    write_json,
    write_raster,
    write_vector,
)

from roofjax import InputError
from roofjax.geometry.pixels import draw
from roofjax.geometry.polygons import count_vertices
from roofjax.io.grids import reproject
from roofjax.io.labels import open_labels
from roofjax.io.layers import read_layer
from roofjax.io.masks import read_mask
from roofjax.io.pickles import read_npy
from roofjax.io.rasters import read_header

MASK = draw(plans(), (160, 160)) > 0


@pytest.fixture
def place(tmp_path):
    raster = read_header(str(write_raster(tmp_path / "a.tif", np.ones((160, 160, 3), np.uint8))))

    def outlines(path, **options):
        labels = open_labels(path, **options)
        labels.check([raster])
        return labels.on(raster, raster.grid).inside(raster.grid, raster.grid.box).polygons

    return outlines


def in_crs(crs):
    return reproject(moved(plans(), ORIGIN), pyproj.CRS(UTM), pyproj.CRS(crs))


@pytest.mark.parametrize(
    ("name", "crs"),
    [("é 1!;.SHP", "EPSG:3857"), ("a.gpkg", "EPSG:3035"), ("a.geojson", "EPSG:4326"), ("a.fgb", UTM), ("a.gml", UTM)],
)
def test_labels_in_any_crs_and_format(tmp_path, place, name, crs):
    path = tmp_path / name
    write_vector(tmp_path / f"plain{path.suffix.lower()}", shapely.force_3d(in_crs(crs), 12.5), crs)
    for part in list(tmp_path.glob("plain.*")):
        part.rename(path.with_suffix(part.suffix.upper() if path.suffix.isupper() else part.suffix))
    assert_same(place(path), plans(), 0.01)


def test_a_folder_of_layers_is_one_layer(tmp_path, place):
    (tmp_path / "labels").mkdir()
    write_vector(tmp_path / "labels/1.geojson", [], "EPSG:4326")
    write_vector(tmp_path / "labels/2.geojson", in_crs("EPSG:4326")[:1], "EPSG:4326")
    write_vector(tmp_path / "labels/3.shp", in_crs(UTM)[1:])
    assert_same(place(tmp_path / "labels"), plans(), 0.01)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_geojson_as_editors_save_it(tmp_path, place, encoding):
    document = feature_collection([polygon.__geo_interface__ for polygon in in_crs("EPSG:4326")])
    assert_same(place(write_json(tmp_path / "a.JSON", document, encoding)), plans(), 0.01)


def test_a_missing_crs_can_be_given(tmp_path, place):
    path = write_json(tmp_path / "a.geojson", feature_collection([p.__geo_interface__ for p in in_crs(UTM)]))
    assert_same(place(path, crs=UTM), plans())


def test_repairs_and_drops_are_counted(tmp_path, caplog):
    def square(x):
        return shapely.box(x, 0, x + 1, 1)

    geometries = [
        shapely.force_3d(square(0)),
        shapely.MultiPolygon([square(2), square(4)]),
        shapely.Polygon([(6, 0), (8, 2), (8, 0), (6, 2)]),
        shapely.GeometryCollection([shapely.Point(0, 0), shapely.MultiPolygon([square(10)])]),
        shapely.Polygon([(0, 5), (1, 5), (2, 5)]),
        shapely.Point(0, 0),
        shapely.LineString([(0, 0), (1, 1)]),
    ]
    unclosed = {"type": "Polygon", "coordinates": [[[12, 0], [13, 0], [13, 1], [12, 1]]]}
    document = feature_collection([*(geometry.__geo_interface__ for geometry in geometries), None, unclosed])
    polygons = read_layer(write_json(tmp_path / "a.geojson", document)).polygons
    assert_clean(polygons)
    assert shapely.area(polygons).tolist() == [1] * 7
    for count in [
        "flattened: 1",
        "split into parts: 1",
        "repaired: 1",
        "unreadable geometries dropped: 1",
        "lines dropped: 2",
    ]:
        assert count in caplog.text
    assert "no area or no finite coordinates dropped: 1" in caplog.text


def test_a_layer_with_no_features(tmp_path, place):
    assert len(place(write_json(tmp_path / "a.geojson", feature_collection([])))) == 0


def test_the_polygon_layer_is_found_among_others(tmp_path, place):
    write_vector(tmp_path / "a.gpkg", in_crs(UTM), layer="houses")
    write_vector(tmp_path / "a.gpkg", in_crs(UTM)[:1], layer="parcels'; --")
    with pytest.raises(InputError, match="--layer"):
        place(tmp_path / "a.gpkg")
    assert len(place(tmp_path / "a.gpkg", layer="parcels'; --")) == 1


def paletted():
    picture = Image.fromarray(MASK.astype(np.uint8)).convert("P")
    picture.putpalette([0, 0, 0, 128, 0, 0])
    return picture


MASKS = {
    "0-1.png": lambda: Image.fromarray(MASK.astype(np.uint8)),
    "0-255.png": lambda: Image.fromarray(MASK * np.uint8(255)),
    "1-bit.png": lambda: Image.fromarray(MASK),
    "1-bit.tif": lambda: Image.fromarray(MASK),
    "16-bit.png": lambda: Image.fromarray(MASK * np.uint16(65535)),
    "float.tif": lambda: Image.fromarray(MASK.astype(np.float32)),
    "white.png": lambda: Image.fromarray(MASK).convert("RGB"),
    "red.png": lambda: Image.fromarray(MASK[..., None] * np.uint8([255, 0, 0])),
    "opaque.png": lambda: Image.fromarray(MASK).convert("RGBA"),
    "palette.png": paletted,
    "lossy.jpg": lambda: Image.fromarray(MASK * np.uint8(255)),
}


@pytest.mark.parametrize("name", MASKS)
def test_mask_encodings(tmp_path, name):
    MASKS[name]().save(tmp_path / name)
    np.testing.assert_array_equal(read_mask(str(tmp_path / name)), MASK)


def test_a_soft_edged_mask_is_cut_at_half(tmp_path, place):
    Image.fromarray(MASK * np.uint8(255)).filter(ImageFilter.GaussianBlur(1)).save(tmp_path / "a.png")
    assert area_iou(place(tmp_path / "a.png"), plans()) > 0.97


def test_staircases_are_straightened_to_the_true_corners(tmp_path):
    raster = read_header(str(write_raster(tmp_path / "a.tif", MASK.astype(np.uint8))))
    traced = open_labels(raster.path).on(raster, raster.grid).inside(raster.grid, raster.grid.box)
    assert_same(traced.straightened(), plans(), 1.5)
    assert count_vertices(traced.straightened()).sum() <= (4 + 6 + 8) + 3


def test_a_faint_sliver_at_a_tile_edge_is_not_a_class(tmp_path):
    sliver = np.zeros((16, 16), np.uint8)
    sliver[0, :4] = 20, 60, 250, 60
    assert read_mask(str(write_raster(tmp_path / "a.tif", sliver))).sum() == 1


def test_nodata_in_masks(tmp_path):
    def written(array, nodata):
        return str(write_raster(tmp_path / "m.tif", array.astype(np.uint8), nodata=nodata))

    np.testing.assert_array_equal(read_mask(written(MASK * 255, 0)), MASK)
    np.testing.assert_array_equal(read_mask(written(np.where(np.arange(160) < 5, 255, MASK), 255)), MASK)
    with pytest.raises(InputError, match="--mask-value 255"):
        read_mask(written(MASK * 255, 255))
    np.testing.assert_array_equal(read_mask(written(MASK * 255, 255), (255,)), MASK)


@pytest.mark.parametrize(
    ("building", "other"),
    [((1,), (19,)), ((1,), (255,)), ((6,), (65,)), ((100,), (200,)), ((0, 0, 255), (255, 255, 255))],
)
def test_a_map_of_several_classes_needs_the_value_of_buildings(tmp_path, building, other):
    path = str(write_raster(tmp_path / "m.tif", np.where(MASK[..., None], building, other).astype(np.uint8)))
    with pytest.raises(InputError, match="--mask-value"):
        read_mask(path)
    np.testing.assert_array_equal(read_mask(path, building), MASK)


def test_a_georeferenced_mask_may_have_its_own_grid(tmp_path, place):
    fine = draw(shapely.transform(plans(), lambda xy: 2 * xy), (320, 320)) > 0
    path = write_raster(tmp_path / "m.tif", fine.astype(np.uint8), ORIGIN @ ORIGIN.scale(0.5))
    assert area_iou(place(path), plans()) > 0.98


def test_coco_polygons_and_run_lengths(tmp_path, place, caplog):
    rectangle, _, court = plans()
    runs = coco_mask.encode(np.asfortranarray(draw([court], (160, 160)), np.uint8))
    segmentations = [
        (100, [np.ravel(rectangle.exterior.coords).tolist()]),
        (100, runs | {"counts": runs["counts"].decode()}),
        (100, {"size": [160, 160], "counts": [0, 5, 160 * 160 - 5]}),
        (2, [[0, 0, 9, 0, 9, 9]]),
    ]
    document = {
        "images": [{"id": 4, "file_name": "C:\\tiles\\a.tif", "height": 160, "width": 160}],
        "categories": [{"id": 100, "name": "Building"}, {"id": 2, "name": "car"}],
        "annotations": [{"image_id": 4, "category_id": c, "segmentation": s} for c, s in segmentations],
    }
    assert_same(
        place(write_json(tmp_path / "a.json", document, "utf-8-sig")), [rectangle, court, shapely.box(0, 0, 1, 5)], 1
    )
    assert "other than buildings dropped: 1" in caplog.text


def test_pickled_arrays_load(tmp_path):
    graph = {(np.float64(1.5), np.float64(2)): [np.array([3.0, 4.0])]}
    np.save(tmp_path / "new.npy", graph)
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "|O", "fortran_order": False, "shape": ()})
    (tmp_path / "old.npy").write_bytes(header.getvalue() + pickle.dumps(np.array(graph), protocol=2))
    for name in ("new.npy", "old.npy"):
        assert read_npy(tmp_path / name)[1.5, 2][0].tolist() == [3, 4]
    np.save(tmp_path / "mask.npy", MASK)
    np.testing.assert_array_equal(read_mask(str(tmp_path / "mask.npy")), MASK)


def test_brackets_in_text_do_not_count_as_nesting(tmp_path):
    document = feature_collection([shapely.box(0, 0, 1, 1).__geo_interface__]) | {"name": '\\"' + "[" * 500}
    (tmp_path / "a.geojson").write_text(json.dumps(document))
    assert len(read_layer(tmp_path / "a.geojson").polygons) == 1
