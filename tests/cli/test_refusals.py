"""Bad input gets one line with the file, the cause and the fix; a non-zero exit; and no output."""

import json
import pickle
import shutil
import struct
import tempfile
from pathlib import Path

import numpy as np
import pytest
import rasterio
import shapely
from affine import Affine
from PIL import Image
from rasterio import shutil as raster_shutil
from samples import ORIGIN, feature_collection, moved, write_json, write_raster, write_vector

from roofjax.cli import options
from roofjax.io.bundles import BUNDLED
from roofjax.io.limits import MAX_VERTICES


@pytest.fixture
def predict(cli, model, monkeypatch):
    monkeypatch.setattr(options, "model", lambda *_: model)
    return lambda *arguments, saying: cli.refuses("predict", *arguments, "-o", "out.gpkg", saying=saying)


@pytest.fixture
def prepare(cli, ortho):
    return lambda labels, saying: cli.refuses(
        "prepare", ortho, "--labels", labels, "-o", "out", saying=[labels, *saying]
    )


def truncate(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    return path


def test_missing_empty_and_foreign_files(predict, tmp_path):
    predict("gone.tif", saying=["gone.tif", "does not exist"])
    (tmp_path / "empty.tif").touch()
    predict("empty.tif", saying=["empty.tif", "empty"])
    (tmp_path / "page.tif").write_text("<html>404</html>")
    predict("page.tif", saying=["page.tif", "not an image"])
    (tmp_path / "folder").mkdir()
    predict("folder", saying=["folder", "no images"])


@pytest.mark.parametrize(
    ("name", "driver"),
    [("a.tif", "GTiff"), ("a.tif", "COG"), ("a.png", "PNG"), ("a.jpg", "JPEG"), ("a.jp2", "JP2OpenJPEG")],
)
def test_truncated_images(predict, tmp_path, ortho, name, driver):
    raster_shutil.copy(ortho, tmp_path / name, driver=driver)
    predict(truncate(tmp_path / name), saying=[name, "truncated"])


def test_a_vrt_whose_source_is_gone(predict, tmp_path, ortho):
    raster_shutil.copy(ortho, tmp_path / "a.vrt", driver="VRT")
    ortho.unlink()
    predict("a.vrt", saying=["a.vrt", "ortho.tif"])


def test_unknown_or_hopeless_resolution(predict, tmp_path, town, ortho):
    Image.fromarray(town.image).save(tmp_path / "scan.png")
    predict("scan.png", saying=["scan.png", "no georeference", "--gsd"])
    predict("scan.png", "--gsd", "0", saying=["--gsd 0"])
    predict("scan.png", "--gsd", "nan", saying=["--gsd nan"])
    predict("scan.png", ortho, "--gsd", "0.3", saying=["scan.png", "separately"])
    predict(
        write_raster(tmp_path / "s2.tif", town.image, ORIGIN @ Affine.scale(10 / 0.3)),
        saying=["s2.tif", "10 m", "coarse"],
    )
    predict(write_raster(tmp_path / "off.tif", town.image, crs="EPSG:4326"), saying=["off.tif", "outside its CRS"])
    degrees = write_raster(tmp_path / "deg.tif", town.image, Affine(3e-6, 0, 9, 0, -3e-6, 9), crs=None)
    predict(degrees, saying=["deg.tif", "--crs"])


def test_bands_that_do_not_fit(predict, tmp_path, town, ortho):
    predict(ortho, "--bands", "1,2,4", saying=["ortho.tif", "no band 4"])
    predict(ortho, "--bands", "1,2,3,1", saying=["ortho.tif", "the model takes 3"])
    predict(ortho, "--bands", "red", saying=["--bands 1,2,3"])
    predict(write_raster(tmp_path / "two.tif", town.image[..., :2]), saying=["two.tif", "--bands"])
    rgba = write_raster(tmp_path / "rgba.tif", town.image[..., [0, 1, 2, 0]], colours=("red", "green", "blue", "alpha"))
    predict(rgba, "--bands", "4,1,2", saying=["rgba.tif", "alpha"])


def tiff_header(width, height, tile):
    tags = [(256, width), (257, height), (258, 8), (259, 8), (262, 1), (322, tile), (323, tile), (324, 8), (325, 8)]
    entries = b"".join(struct.pack("<HHII", tag, 4, 1, value) for tag, value in tags)
    return b"II*\0" + struct.pack("<IH", 8, len(tags)) + entries + bytes(4)


def test_headers_that_claim_too_much(predict, tmp_path):
    for side in (2_000_000_000, 1_500_000):
        band = '<VRTRasterBand dataType="Byte" band="1"/>'
        (tmp_path / "a.vrt").write_text(f'<VRTDataset rasterXSize="{side}" rasterYSize="{side}">{band}</VRTDataset>')
        predict("a.vrt", "--gsd", "0.3", saying=["a.vrt", "over the limit"])
    (tmp_path / "a.tif").write_bytes(tiff_header(160_000, 160_000, 160_000))
    predict("a.tif", "--gsd", "0.3", saying=["a.tif"])


def test_outputs_are_checked_before_the_work(cli, ortho, tmp_path, monkeypatch):
    monkeypatch.setattr(options, "model", lambda _: pytest.fail("The work started."))
    cli.refuses("predict", ortho, "-o", "a.docx", saying=["a.docx", ".gpkg"])
    cli.refuses("predict", ortho, "-o", "ortho.tif/a.gpkg", saying=["a.gpkg", "cannot be written"])
    (tmp_path / "a.png").write_text("mine")
    cli.refuses("predict", ortho, "-o", "a.png", saying=["a.png", "--overwrite"])
    cli.refuses("predict", ".", "-o", "a.png", "--overwrite", saying=["a.png", "one of the inputs"])
    assert (tmp_path / "a.png").read_text() == "mine"

    def denied(**_):  # Permissions do not bind root, which tests may run as.
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(tempfile, "mkdtemp", denied)
    cli.refuses("predict", ortho, "-o", "b.gpkg", saying=["b.gpkg", "Permission denied"])


def test_labels_that_cannot_be_placed(prepare, tmp_path, town):
    elsewhere = moved(town.polygons, ORIGIN @ Affine.translation(9000, 0))
    prepare(write_vector(tmp_path / "far.gpkg", elsewhere), ["does not overlap", "ortho.tif"])
    here = moved(town.polygons, ORIGIN)
    write_vector(tmp_path / "bare.shp", here).with_suffix(".prj").unlink()
    prepare("bare.shp", ["no CRS", "--labels-crs"])
    prepare(write_json(tmp_path / "utm.geojson", feature_collection([here[0].__geo_interface__])), ["--labels-crs"])


@pytest.mark.parametrize("suffix", [".shp", ".gpkg", ".geojson", ".fgb"])
def test_truncated_labels(prepare, tmp_path, town, suffix):
    prepare(truncate(write_vector(tmp_path / f"a{suffix}", moved(town.polygons, ORIGIN))), ["again"])


def test_labels_beyond_the_limits(prepare, tmp_path):
    (tmp_path / "deep.json").write_text("[" * 100_000 + "]" * 100_000)
    prepare("deep.json", ["nested"])
    fine = shapely.box(0, 0, 1, 1).segmentize(3 / MAX_VERTICES)
    prepare(write_vector(tmp_path / "round.gpkg", [fine]), ["vertices"])
    huge = {"image_id": 1, "segmentation": {"size": [10**6, 10**6], "counts": [10**12]}}
    prepare(write_json(tmp_path / "huge.json", [huge]), ["limit"])


def test_malformed_geojson_features_are_not_skipped_silently(prepare, tmp_path):
    document = feature_collection([shapely.box(0, 0, 1, 1).__geo_interface__] * 2)
    document["features"][1]["type"] = "feature"
    prepare(write_json(tmp_path / "a.geojson", document), ["1 malformed"])


def test_broken_coco(prepare, tmp_path):
    image = {"id": 1, "file_name": "ortho.tif", "height": 256, "width": 256}
    for images, annotations, phrase in [
        ([image], [{"segmentation": []}], "image_id"),
        ([image], [{"image_id": 1, "bbox": [0, 0, 5, 5]}], "--boxes"),
        ([image | {"file_name": "other.tif"}], [], "not listed"),
        ([image | {"height": 512}], [], "(512, 256)"),
    ]:
        prepare(write_json(tmp_path / "a.json", {"images": images, "annotations": annotations}), [phrase])


def test_masks_that_do_not_match(prepare, tmp_path):
    (tmp_path / "masks").mkdir()
    Image.new("L", (256, 256)).save(tmp_path / "masks/other.png")
    prepare("masks", ["ortho.tif", "no mask"])
    Image.new("L", (100, 256)).save(tmp_path / "masks/ortho.png")
    prepare("masks", ["(256, 100)", "size"])


class Toucher:
    def __reduce__(self):
        return Path.touch, (Path("touched"),)


def test_a_pickle_of_anything_but_arrays_is_not_run(cli, prepare, ortho, tmp_path):
    np.save(tmp_path / "mask.npy", np.array([Toucher()]))
    prepare("mask.npy", ["only arrays"])
    (tmp_path / "model.pkl").write_bytes(pickle.dumps(Toucher()))
    cli.refuses("predict", ortho, "-o", "a.gpkg", "--model", "model.pkl", saying=["model.pkl", "never loaded"])


@pytest.mark.parametrize(
    ("change", "saying"),
    [
        (lambda m: m | {"format_version": 2}, ["manifest.json", "newer", "Upgrade"]),
        (lambda m: m | {"gsd": "fine"}, ["manifest.json", "gsd"]),
        (lambda m: [], ["manifest.json", "damaged"]),
        (lambda m: m | {"weights_sha256": "0"}, ["weights.safetensors", "damaged"]),
        (lambda m: m | {"method": "magic"}, ["bundle", "magic"]),
        (lambda m: m | {"config": m["config"] | {"model": m["config"]["model"] | {"width": 8}}}, ["does not fit"]),
        (lambda m: m | {"bands": ["nir", "red", "green"]}, ["ortho.tif", "nir", "--bands"]),
    ],
)
def test_bad_bundles(cli, ortho, tmp_path, change, saying):
    manifest = shutil.copytree(BUNDLED / "outlines", tmp_path / "bundle") / "manifest.json"
    write_json(manifest, change(json.loads(manifest.read_text())))
    cli.refuses("predict", ortho, "-o", "a.gpkg", "--model", "bundle", saying=saying)


def test_an_unknown_model_gets_the_nearest_name(cli, ortho):
    cli.refuses("predict", ortho, "-o", "a.gpkg", "--model", "outline", saying=["Did you mean outlines?"])


@pytest.mark.parametrize(
    ("arguments", "saying"),
    [
        (["hisup/smal"], ["Did you mean hisup/small"]),
        (["hisup/small", "--config.num_step=3"], ["no key num_step", "num_steps"]),
        (["hisup/small", "--config.learning_rate", "3"], ["optimizer.learning_rate"]),
        (["hisup/small", "--config.num_steps=many"], ["num_steps", "'many'"]),
        (["hisup/small", "--config.batch_size=0"], ["batch_size", "1 or more"]),
        (["hisup/small", "--config.data.crop=100"], ["multiple of 32"]),
        (["hisup/small", "--config.model.backbone=hrnet18"], ["hrnet_w18"]),
        (["hisup/small", "--steps=3"], ["--steps"]),
        (["hisup/small", "--data", "nowhere"], ["nowhere"]),
        (["hisup/w18"], ["--data"]),
        (["gone.py"], ["gone.py"]),
    ],
)
def test_bad_training_options(cli, arguments, saying):
    cli.refuses("train", *arguments, "--workdir", "run", saying=saying)


def test_a_mistyped_key_in_a_config_file(cli, tmp_path):
    (tmp_path / "mine.py").write_text(
        "from roofjax.configs.hisup import small\n"
        "def get_config():\n    config = small.get_config()\n    config.model.widht = 8\n    return config\n"
    )
    cli.refuses("train", "mine.py", "--workdir", "run", saying=["model.widht", "model.width"])


def test_usage_errors(cli, tmp_path):
    cli.refuses("predict", "a.tif", saying=["--output"])
    cli.refuses("evaluate", "a.gpkg", saying=["TRUTH"])
    cli.refuses("export", tmp_path, "-o", "bundle", saying=["not a training run"])


def test_names_in_messages_stay_text(predict):
    predict("[red]a\n\x1b[2J.tif", saying=["[red]a\\n\\x1b[2J.tif"])


def test_colour_infrared_is_not_taken_for_colour(predict, ortho):
    with rasterio.open(ortho, "r+") as dataset:
        dataset.descriptions = ("Near infrared", "Red", "Green")
    predict(ortho, saying=["ortho.tif", "nir, red, green", "--bands"])


def test_pictures_of_one_name(predict, tmp_path, town):
    for folder in "ab":
        (tmp_path / folder).mkdir()
        Image.fromarray(town.image).save(tmp_path / folder / "1.png")
    predict("a", "b", "--gsd", "0.3", saying=["a/1.png", "b/1.png", "Rename"])


def test_places_that_no_one_crs_covers(predict, tmp_path, town):
    write_raster(tmp_path / "austin.tif", town.image, Affine(0.3, 0, 620_000, 0, -0.3, 3_350_000), "EPSG:32614")
    write_raster(tmp_path / "monrovia.tif", town.image, Affine(0.3, 0, 301_000, 0, -0.3, 697_000), "EPSG:32629")
    predict("austin.tif", "monrovia.tif", saying=["zone 29N", "separately"])
