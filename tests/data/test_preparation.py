import json

import numpy as np
import pytest
import rasterio
import shapely
import tensorflow_datasets as tfds
from affine import Affine
from PIL import Image
from pyogrio import raw
from rasterio.features import rasterize
from rasterio.warp import transform_geom
from samples import ORIGIN, area_iou, assert_same, moved, write_json, write_raster, write_vector
from scipy import ndimage

from roofjax import InputError
from roofjax.data.datasets import open_dataset, write_dataset
from roofjax.data.example import LABELS
from roofjax.data.preparation import prepare
from roofjax.data.sources import find_dataset, open_sources
from roofjax.geometry.pixels import draw


def only_example(dataset):
    (example,) = dataset.split("train")
    return example


def test_every_field_survives_storage(tmp_path, town):
    write_dataset(tmp_path / "d", {"train": [town]}, 0.3, LABELS)
    found = only_example(open_dataset(tmp_path / "d"))
    for name in ("image", "boxes", "heights", "classes", "name", "gsd", "polygons"):
        np.testing.assert_array_equal(getattr(found, name), getattr(town, name))
    np.testing.assert_array_equal(found.roof.corners[found.roof.edges], town.roof.corners[town.roof.edges])


def test_prepare_writes_a_tfds_dataset_and_a_contact_sheet(cli, ortho, truth, town):
    cli.ok("prepare", ortho, "--labels", truth, "-o", "mine")
    (record,) = tfds.builder_from_directory("mine").as_data_source("train")
    np.testing.assert_array_equal(record["image"], town.image)
    assert_same(only_example(open_dataset("mine")).polygons, [p for p in town.polygons if p.area >= 1])
    assert (np.asarray(Image.open("mine/contact_sheet.png")) == (0, 230, 255)).all(-1).any()
    cli.refuses("prepare", ortho, "--labels", truth, "-o", "mine", saying=["mine", "--overwrite"])
    cli.ok("prepare", ortho, "--labels", truth, "-o", "mine", "--gsd", 0.6, "--overwrite")
    halved = only_example(open_dataset("mine"))
    assert (halved.shape, halved.gsd) == ((128, 128), 0.6)
    assert area_iou(halved.polygons, moved(town.polygons, Affine.scale(0.5))) > 0.99


def test_masks_and_coco_on_plain_pictures(tmp_path, town):
    for folder in ("images", "masks"):
        (tmp_path / folder).mkdir()
    Image.fromarray(town.image).save(tmp_path / "images/a.png")
    Image.fromarray(draw(town.polygons, town.shape) > 0).save(tmp_path / "masks/a_mask.png")
    shells = [shapely.Polygon(polygon.exterior) for polygon in town.polygons if polygon.area >= 1]
    annotations = [{"image_id": 7, "segmentation": [np.ravel(p.exterior.coords).tolist()]} for p in shells]
    write_json(tmp_path / "a.json", {"images": [{"id": 7, "file_name": "x/a.png"}], "annotations": annotations})

    traced = only_example(prepare(tmp_path / "images", tmp_path / "masks", tmp_path / "m", gsd=0.3))
    assert area_iou(traced.polygons, town.polygons) > 0.93
    assert np.median(shapely.get_num_coordinates(traced.polygons)) < 12
    listed = only_example(prepare(tmp_path / "images", tmp_path / "a.json", tmp_path / "c", gsd=0.6, image_gsd=0.3))
    assert_same(listed.polygons, [p for p in moved(shells, Affine.scale(0.5)) if p.area >= 1])


def test_validation_is_an_area_apart_from_training(tmp_path):
    image = write_raster(tmp_path / "a.tif", np.full((768, 768, 3), 99, np.uint8))
    labels = write_vector(tmp_path / "a.gpkg", moved([shapely.box(5, 5, 20, 20)], ORIGIN))
    dataset = prepare(image, labels, tmp_path / "d", tile=128, validation=0.25)

    def covered(split):
        canvas = np.zeros((768, 768), bool)
        for example in dataset.split(split):
            x, y = map(int, example.name.partition("@")[2].split(","))
            canvas[y : y + 128, x : x + 128] |= example.valid_mask
        return canvas

    assert dataset.sizes == {"train": 27, "validation": 9}
    assert ndimage.distance_transform_edt(~covered("train"))[covered("validation")].min() * 0.3 >= 15


def test_labels_are_cut_to_where_there_is_data(tmp_path, town, truth):
    mask = np.broadcast_to(np.arange(256) < 100, (256, 256))
    example = only_example(prepare(write_raster(tmp_path / "a.tif", town.image, mask=mask), truth, tmp_path / "d"))
    np.testing.assert_array_equal(example.valid, mask)
    assert area_iou(example.polygons, shapely.clip_by_rect(town.polygons, 0, 0, 100, 256)) > 0.999


def test_labels_with_no_features_give_a_dataset_and_a_warning(cli, ortho, tmp_path):
    cli.ok("prepare", ortho, "--labels", write_vector(tmp_path / "none.gpkg", []), "-o", "d")
    assert "no buildings" in cli.err
    assert only_example(open_dataset("d")).polygons == ()


def test_sources_compose_by_weight_or_by_size(tmp_path, town):
    write_dataset(tmp_path / "a=b", {"train": [town] * 2}, 0.3, ["polygons"])
    assert open_sources((f"{tmp_path}/a=b", "generated_towns/tiny"))[1] == [0.2, 0.8]
    assert open_sources((f"{tmp_path}/a=b=3", "generated_towns/tiny=1"))[1] == [0.75, 0.25]
    with pytest.raises(InputError, match="no weight"):
        open_sources(("generated_towns/tiny=1", f"{tmp_path}/a=b"))
    with pytest.raises(InputError, match="positive"):
        open_sources(("generated_towns/tiny=-1",))


def test_generated_towns_are_a_registered_builder():
    folder = find_dataset("generated_towns/tiny").folder
    assert len(tfds.data_source("generated_towns/tiny", split="train", data_dir=folder.parents[2])) == 8


def test_a_damaged_or_newer_dataset_is_refused(tmp_path, town):
    write_dataset(folder := tmp_path / "d", {"train": [town]}, 0.3, ["polygons"])
    (shard,) = folder.glob("*array_record*")
    shard.write_bytes(shard.read_bytes()[:1000])
    with pytest.raises(InputError, match="damaged dataset"):
        only_example(open_dataset(folder))
    write_json(folder / "metadata.json", json.loads((folder / "metadata.json").read_text()) | {"format_version": 99})
    with pytest.raises(InputError, match="Upgrade"):
        open_dataset(folder)


def test_real_crowdai_annotations(real_data, tmp_path):
    folder = real_data / "layouts/crowdai/val"
    dataset = prepare(folder / "images", folder / "annotation.json", tmp_path / "d", gsd=0.3, validation=0)
    document = json.loads((folder / "annotation.json").read_text())
    assert dataset.sizes == {"train": len(document["images"])}
    area = sum(polygon.area for example in dataset.split("train") for polygon in example.polygons)
    assert area == pytest.approx(sum(a["area"] for a in document["annotations"]), rel=0.03)


@pytest.mark.parametrize(("image", "labels"), [("vegas.tif", "vegas.gpkg"), ("atlanta.tif", "atlanta.geojson")])
def test_real_spacenet_labels_land_on_their_image(real_data, tmp_path, image, labels):
    folder = real_data / "layouts/spacenet"
    example = only_example(prepare(folder / image, folder / labels, tmp_path / "d"))
    with rasterio.open(folder / image) as dataset:
        meta, _, wkb, _ = raw.read(folder / labels)
        shapes = [transform_geom(meta["crs"], dataset.crs, shape) for shape in shapely.from_wkb(wkb)]
        expected = rasterize(shapes, dataset.shape, transform=dataset.transform)
    resized = np.asarray(Image.fromarray(expected.astype(bool)).resize(example.shape[::-1]))
    drawn = draw(example.polygons, example.shape) > 0
    assert (drawn & resized).sum() / (drawn | resized).sum() > 0.93
