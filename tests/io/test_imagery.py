"""Imagery in the forms that people have it gives the buildings of the clean file."""

import logging
import math

import numpy as np
import pyproj
import pytest
import rasterio
import shapely
from affine import Affine
from PIL import Image
from rasterio import shutil as raster_shutil
from rasterio import warp
from samples import GSD, ORIGIN, UTM, area_iou, assert_same, in_pixels, moved, write_raster

from roofjax.io.grids import reproject
from roofjax.io.scenes import open_scenes
from roofjax.mapping import predict

RGB = ("red", "green", "blue")


@pytest.fixture(scope="module")
def clean_result(tmp_path_factory, town, model):
    return predict(write_raster(tmp_path_factory.mktemp("clean") / "a.tif", town.image), model)


@pytest.fixture(scope="module")
def clean(clean_result):
    return in_pixels(clean_result)


@pytest.fixture
def log(caplog):
    caplog.set_level(logging.INFO, "roofjax")
    return caplog


def with_band(image, band):
    return np.dstack([image, np.broadcast_to(np.asarray(band, image.dtype), image.shape[:2])])


def pixels(path, **options):
    (scene,) = open_scenes(path, GSD, **options)
    return scene.read(0, 0, *scene.grid.shape)


@pytest.mark.parametrize(
    ("dtype", "top", "said"),
    [
        ("uint16", 2047, "11 bits"),
        ("uint16", 4095, "12 bits"),
        ("uint16", 65535, "16 bits"),
        ("float32", 1, "0-1"),
        ("float64", 255, "0-255"),
    ],
)
def test_deeper_values_are_scaled_and_the_stretch_is_stated(tmp_path, town, model, clean, log, dtype, top, said):
    values = town.image / 255 * top
    path = write_raster(tmp_path / "a.tif", (values.round() if dtype == "uint16" else values).astype(dtype))
    assert_same(in_pixels(predict(path, model)), clean)
    assert said in log.text


def test_dim_satellite_counts_get_one_stretch_for_the_scene(tmp_path, town, model, clean, log):
    path = write_raster(tmp_path / "a.tif", (town.image * [1.3, 1.6, 1.1] + [140, 210, 260]).astype("uint16"))
    assert area_iou(in_pixels(predict(path, model)), clean) >= 0.85
    assert log.text.count("percentiles") == 1
    (scene,) = open_scenes(path, GSD)
    np.testing.assert_array_equal(scene.read(40, 8, 16, 16)[0], scene.read(0, 0, 256, 256)[0][40:56, 8:24])


def test_a_given_stretch_is_used(tmp_path, town):
    path = write_raster(tmp_path / "a.tif", town.image.astype("int16") * 3 - 100)
    np.testing.assert_array_equal(pixels(path, stretch=(-100, 665))[0], town.image)


def test_a_palette(tmp_path, town, model, clean):
    indexed = Image.fromarray(town.image).quantize(256)
    indexed.save(tmp_path / "a.png")
    np.testing.assert_array_equal(pixels(tmp_path / "a.png", gsd=GSD)[0], indexed.convert("RGB"))
    assert area_iou(in_pixels(predict(tmp_path / "a.png", model, gsd=GSD), Affine.identity()), clean) >= 0.85


@pytest.mark.parametrize(
    ("arrange", "colours", "bands"),
    [
        (lambda x: with_band(x, 255), (*RGB, "alpha"), None),
        (lambda x: with_band(x, x[..., 1] // 128), (*RGB, "undefined"), None),
        (lambda x: with_band(with_band(x, 0), 255), (*RGB, "undefined", "alpha"), None),
        (lambda x: x[..., ::-1], RGB[::-1], None),
        (lambda x: with_band(x, 9)[..., ::-1], ("gray", "undefined", "undefined", "undefined"), (4, 3, 2)),
    ],
    ids=["rgba", "nir", "nir and alpha", "bgr", "--bands"],
)
def test_band_layouts(tmp_path, town, model, clean, arrange, colours, bands):
    path = write_raster(tmp_path / "a.tif", arrange(town.image), colours=colours, photometric="minisblack")
    assert_same(in_pixels(predict(path, model, bands=bands)), clean)


def test_band_descriptions_outrank_the_default_interpretation(tmp_path, town):
    path = write_raster(tmp_path / "a.tif", with_band(town.image[..., ::-1], 0))
    with rasterio.open(path, "r+") as dataset:
        dataset.descriptions = ("Blue", "Green", "Red", "NIR")
    np.testing.assert_array_equal(pixels(path)[0], town.image)


def test_a_single_band_is_read_with_a_warning(tmp_path, town, model, clean, log):
    path = write_raster(tmp_path / "a.tif", np.asarray(Image.fromarray(town.image).convert("L")))
    assert area_iou(in_pixels(predict(path, model)), clean) >= 0.85
    assert "single band" in log.text


@pytest.mark.parametrize("kind", ["value", "mask", "alpha", "nan", "lowest float"])
def test_a_nodata_collar_has_no_buildings_and_costs_no_inference(tmp_path, town, model, monkeypatch, kind):
    valid = np.pad(np.ones(town.shape, bool), 256)
    # Where the format allows it, the collar hides real buildings.
    image = np.tile(np.maximum(town.image, 1), (3, 3, 1))
    lowest = np.finfo("float32").min
    array, options = {
        "value": (image * valid[..., None], {"nodata": 0}),
        "mask": (image, {"mask": valid}),
        "alpha": (with_band(image, valid * 255), {"colours": (*RGB, "alpha")}),
        "nan": (np.where(valid[..., None], image, np.nan).astype("float32"), {}),
        "lowest float": (np.where(valid[..., None], image, lowest).astype("float32"), {"nodata": lowest}),
    }[kind]
    path = write_raster(tmp_path / "a.tif", array, ORIGIN @ Affine.translation(-256, -256), **options)
    bare = predict(write_raster(tmp_path / "b.tif", np.maximum(town.image, 1)), model)

    calls, run = [], model.maps
    monkeypatch.setattr(model, "maps", lambda *arrays, **options: calls.append(1) or run(*arrays, **options))
    assert_same(in_pixels(predict(path, model, tile=256)), in_pixels(bare))
    assert len(calls) == 1


def test_a_wall_never_reaches_into_nodata(tmp_path, town, model):
    rows, columns = np.indices(town.shape)
    result = predict(write_raster(tmp_path / "a.tif", town.image, mask=rows + columns < 256), model)
    assert 250 < shapely.get_coordinates(in_pixels(result)).sum(1).max() <= 257.5


def reprojected(path, image, crs, pixel):
    """The town in another CRS, with pixels of about `pixel` metres along x and y."""
    left, bottom, right, top = warp.transform_bounds(UTM, crs, *rasterio.transform.array_bounds(256, 256, ORIGIN))
    width, height = (round(256 * GSD / side) for side in pixel)
    transform = Affine((right - left) / width, 0, left, 0, (bottom - top) / height, top)
    bands = np.zeros((4, height, width), np.uint8)
    source = np.moveaxis(with_band(image, 255), -1, 0).copy()
    warp.reproject(
        source,
        bands,
        ORIGIN,
        None,
        None,
        UTM,
        None,
        transform,
        crs,
        resampling=warp.Resampling.cubic,
        src_alpha=4,
        dst_alpha=4,
    )
    return write_raster(path, np.moveaxis(bands, 0, -1), transform, crs, colours=(*RGB, "alpha"))


def true_areas(result):
    lonlat = reproject(np.array([b.outline for b in result.buildings]), result.crs, pyproj.CRS(4326))
    return [abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(shapely.orient_polygons(p))[0]) for p in lonlat]


@pytest.mark.parametrize(
    ("crs", "pixel"),
    [("EPSG:4326", (0.2, 0.28)), ("EPSG:3857", (0.25, 0.25)), ("EPSG:3035", (0.15, 0.15)), (UTM, (0.1, 0.35))],
    ids=["degrees", "mercator", "fine", "oblong"],
)
def test_resampled_imagery_in_other_systems(tmp_path, town, model, clean, crs, pixel):
    result = predict(reprojected(tmp_path / "a.tif", town.image, crs, pixel), model)
    assert result.crs.equals(crs)
    outlines = reproject(np.array([b.outline for b in result.buildings]), result.crs, pyproj.CRS(UTM))
    assert area_iou(moved(outlines, ~ORIGIN), clean) >= 0.85
    assert [b.attributes["area_m2"] for b in result.buildings] == pytest.approx(true_areas(result), rel=1e-3, abs=0.01)


FOOT, TROMSO = 1200 / 3937, GSD / math.cos(math.radians(69.65))
SAME_PIXELS = {
    "feet": ("EPSG:2263", Affine(GSD / FOOT, 0, 984_250, 0, -GSD / FOOT, 200_000)),
    "mercator at 70 north": ("EPSG:3857", Affine(TROMSO, 0, 2_110_000, 0, -TROMSO, 10_955_000)),
    "degrees": ("EPSG:4326", Affine(GSD / 55_800, 0, 10, 0, -GSD / 111_412, 60)),
    "no epsg code": ("+proj=tmerc +lon_0=11.7 +lat_0=47 +ellps=GRS80", Affine(GSD, 0, 100, 0, -GSD, 100)),
    "rotated": (UTM, ORIGIN @ Affine.rotation(31)),
}


@pytest.mark.parametrize(("crs", "transform"), SAME_PIXELS.values(), ids=SAME_PIXELS)
def test_the_same_pixels_anywhere_give_the_same_buildings_in_true_metres(tmp_path, town, model, clean, crs, transform):
    path = write_raster(tmp_path / "a.tif", town.image, transform, crs)
    result, areas = predict(path, model), shapely.area(clean) * GSD**2
    assert_same(in_pixels(result, transform), clean)
    assert [b.attributes["area_m2"] for b in result.buildings] == pytest.approx(areas, rel=0.01)
    assert len(predict(path, model, min_area=np.sort(areas)[-2:].mean()).buildings) == 1


@pytest.mark.parametrize(
    ("arrange", "change"),
    [
        (np.flipud, Affine(1, 0, 0, 0, -1, 256)),
        (np.fliplr, Affine(-1, 0, 256, 0, 1, 0)),
        (np.rot90, Affine(0, -1, 256, 1, 0, 0)),
    ],
    ids=["south-up", "mirrored", "quarter turn"],
)
def test_orientation_changes_nothing(tmp_path, town, model, clean, arrange, change):
    assert_same(
        in_pixels(predict(write_raster(tmp_path / "a.tif", arrange(town.image), ORIGIN @ change), model)), clean
    )


@pytest.mark.parametrize(
    ("name", "driver", "options"),
    [
        ("a.tif", "COG", {"blocksize": 128}),
        ("a.tif", "GTiff", {"blockysize": 1, "interleave": "band", "compress": "lzw"}),
        ("a.vrt", "VRT", {}),
        ("a.jp2", "JP2OpenJPEG", {"reversible": "YES", "quality": 100}),
        ("Orthophoto été/Île 1.TIF", "GTiff", {}),
    ],
)
def test_lossless_formats_and_awkward_paths(tmp_path, ortho, model, clean, name, driver, options):
    path = tmp_path / "in" / name
    path.parent.mkdir(parents=True)
    raster_shutil.copy(ortho, path, driver=driver, **options)
    assert_same(in_pixels(predict(path.parent, model)), clean)


@pytest.mark.parametrize(
    ("name", "encoding", "world"), [("a.png", "png", "a.pgw"), ("a.JPG", "jpeg", "a.jgw"), ("a.png", "jpeg", "a.wld")]
)
def test_pictures_with_a_world_file(tmp_path, town, model, clean, log, name, encoding, world):
    Image.fromarray(town.image).save(tmp_path / name, encoding, quality=95)
    (tmp_path / world).write_text(f"{GSD}\n0\n0\n{-GSD}\n{ORIGIN.c + GSD / 2}\n{ORIGIN.f - GSD / 2}\n")
    result = predict(tmp_path / name, model)
    assert (result.crs, "--crs" in log.text) == (None, True)
    if encoding == "png":
        assert_same(in_pixels(result), clean)
    assert area_iou(in_pixels(result), clean) >= 0.85
    assert open_scenes(tmp_path / name, GSD, crs="EPSG:2154")[0].grid.crs.to_epsg() == 2154
    (tmp_path / "a.prj").write_text(pyproj.CRS(UTM).to_wkt("WKT1_ESRI"))
    assert open_scenes(tmp_path / name, GSD)[0].grid.crs.to_epsg() == 32633


@pytest.mark.parametrize("shape", [(1, 1), (100, 90), (3, 256)])
def test_an_image_smaller_than_a_tile_is_that_image_amid_nodata(tmp_path, town, model, shape):
    mask = np.pad(np.ones(shape, bool), [(0, 256 - side) for side in shape])
    small = predict(write_raster(tmp_path / "a.tif", town.image[: shape[0], : shape[1]]), model)
    padded = predict(write_raster(tmp_path / "b.tif", town.image, mask=mask), model)
    assert len(small.buildings) == len(padded.buildings)
    assert not small.buildings or area_iou(in_pixels(small), in_pixels(padded)) > 0.98


def test_a_long_thin_image(tmp_path, town, model, clean):
    strip = np.pad(town.image, ((0, 0), (256 * 60, 256 * 9), (0, 0)))
    mask = np.pad(np.ones(town.shape, bool), ((0, 0), (256 * 60, 256 * 9)))
    path = write_raster(tmp_path / "a.tif", strip, ORIGIN @ Affine.translation(-256 * 60, 0), mask=mask)
    assert_same(in_pixels(predict(path, model, tile=256)), clean)


def write_tiles(folder, image):
    for top, bottom, left, right in [(0, 100, 0, 256), (100, 256, 0, 77), (100, 256, 70, 256)]:
        write_raster(
            folder / f"{-top}_{left}.tif", image[top:bottom, left:right], ORIGIN @ Affine.translation(left, top)
        )
    return folder


def test_adjoining_tiles_are_one_scene(tmp_path, town, model, clean):
    assert any(outline.bounds[1] < 100 < outline.bounds[3] for outline in clean)
    folder = write_tiles(tmp_path / "tiles", town.image)
    (folder / "._0_0.tif").write_bytes(b"what macOS leaves behind")
    (folder / "notes.txt").write_text("flown in June")
    assert_same(in_pixels(predict(folder, model)), clean)


def test_tiles_share_one_stretch_and_one_resampling(tmp_path, town):
    counts = town.image.astype("uint16") + 600
    whole, tiled = (
        open_scenes(path, 0.47)[0]
        for path in (write_raster(tmp_path / "a.tif", counts), write_tiles(tmp_path / "t", counts))
    )
    first, second = (scene.read(0, 0, *whole.grid.shape)[0].astype(int) for scene in (whole, tiled))
    assert np.abs(first - second).max() <= 3
    assert np.abs(tiled.read(31, 17, 50, 60)[0] - second[31:81, 17:77]).max() <= 1


def test_a_tile_in_another_crs_joins_its_neighbour(tmp_path, town, model, clean):
    write_raster(tmp_path / "t/a.tif", town.image[:, :128])
    reprojected(tmp_path / "t/b.tif", town.image, "EPSG:4326", (0.3, 0.3))
    assert area_iou(in_pixels(predict(tmp_path / "t", model)), clean) >= 0.85


def test_distant_images_are_separate_scenes(tmp_path, town, model, clean):
    write_raster(tmp_path / "t/a.tif", town.image)
    write_raster(tmp_path / "t/b.tif", town.image, ORIGIN @ Affine.translation(0.5, 3_000_000))
    found = in_pixels(predict(tmp_path / "t", model))
    assert_same(found, [*clean, *moved(clean, Affine.translation(0.5, 3_000_000))])


def test_a_window_of_a_200_000_pixel_mosaic(tmp_path, town):
    profile = {"tiled": True, "blockxsize": 1024, "blockysize": 1024, "sparse_ok": True, "nodata": 0, "bigtiff": "yes"}
    with rasterio.open(
        tmp_path / "a.tif", "w", "GTiff", 200_000, 200_000, 3, UTM, ORIGIN, "uint8", **profile
    ) as dataset:
        dataset.write(np.moveaxis(town.image, -1, 0), window=((150_000, 150_256), (190_000, 190_256)))
    (scene,) = open_scenes(tmp_path / "a.tif", GSD)
    assert scene.read(70_000, 70_000, 1024, 1024) is None
    np.testing.assert_array_equal(scene.read(150_000, 190_000, 256, 256)[0], town.image)


def test_a_tiff_of_one_tall_strip_is_read_to_its_end(tmp_path):
    image = np.full((2500, 8, 3), 7, np.uint8)
    path = write_raster(tmp_path / "a.tif", image, nodata=0, compress="lzw", blockysize=2500)
    np.testing.assert_array_equal(open_scenes(path, GSD)[0].read(2400, 0, 100, 8)[0], image[:100])


def test_each_scene_has_its_own_stretch(tmp_path, town):
    write_raster(tmp_path / "a.tif", np.rint(town.image / 255 * 2047).astype("uint16"))
    write_raster(tmp_path / "b.tif", town.image.astype("uint16") * 257, ORIGIN @ Affine.translation(9000, 0))
    for scene in open_scenes(tmp_path, GSD):
        np.testing.assert_array_equal(scene.read(0, 0, 256, 256)[0], town.image)


@pytest.mark.parametrize(("dtype", "fill"), [("float32", -9999), ("uint16", 65535)])
def test_undeclared_fill_does_not_set_the_stretch(tmp_path, town, dtype, fill):
    filled = np.pad(town.image.astype(dtype), ((0, 40), (0, 0), (0, 0)), constant_values=fill)
    np.testing.assert_array_equal(pixels(write_raster(tmp_path / "a.tif", filled))[0][:256], town.image)


def test_alpha_stays_alpha_whatever_its_band_is_called(tmp_path, town):
    path = write_raster(tmp_path / "a.tif", with_band(town.image, np.arange(256) // 128 * 255), colours=(*RGB, "alpha"))
    with rasterio.open(path, "r+") as dataset:
        dataset.descriptions = ("Band_1", "Band_2", "Band_3", "Band_4")
    assert pixels(path)[1].mean() == 0.5


def test_a_black_collar_does_not_hide_the_neighbouring_file(tmp_path, town):
    write_raster(tmp_path / "a.tif", town.image * (np.arange(256) < 100)[:, None])
    write_raster(tmp_path / "b.tif", town.image[:, 90:], ORIGIN @ Affine.translation(90, 0))
    np.testing.assert_array_equal(pixels(tmp_path)[0], town.image)


def test_a_file_off_the_lattice_reads_the_same_through_any_window(tmp_path, town):
    write_raster(tmp_path / "a.tif", town.image)
    write_raster(tmp_path / "b.tif", town.image, ORIGIN @ Affine.translation(0.3, 255.6))
    (scene,) = open_scenes(tmp_path, GSD)
    whole = scene.read(0, 0, *scene.grid.shape)[0].astype(int)
    assert np.abs(scene.read(300, 40, 20, 30)[0] - whole[300:320, 40:70]).max() <= 1
