"""Each benchmark's builder, on a few files in its layout."""

import shutil
from pathlib import Path

import numpy as np
import pyproj
import pytest
import shapely
import tensorflow_datasets as tfds
from affine import Affine
from PIL import Image
from samples import ORIGIN, UTM, feature_collection, moved, write_json, write_raster

from roofjax import InputError
from roofjax import tfds_builders as builders
from roofjax.data.datasets import open_dataset
from roofjax.geometry import Camera
from roofjax.geometry.pixels import draw
from roofjax.io.grids import reproject

HOUSE = shapely.affinity.rotate(shapely.box(20, 14, 84, 62), 10)


def mask(shape=(96, 112)):
    return draw([HOUSE], shape).astype(np.uint8)


def picture(shape=(96, 112)):
    return np.array([(20, 90, 40), (220, 60, 50)], np.uint8)[mask(shape)]


def save(path, array):
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(array).save(path, quality=100)


def geojson(path, transform, crs=UTM, houses=(HOUSE,)):
    shapes = shapely.force_3d(reproject(moved(houses, transform), pyproj.CRS(crs), pyproj.CRS(4326)))
    path.parent.mkdir(parents=True, exist_ok=True)
    write_json(path, feature_collection(map(shapely.geometry.mapping, shapes)))


@pytest.fixture
def manual(tmp_path):
    (tmp_path / "manual").mkdir()
    return tmp_path / "manual"


def build(builder, manual, **options):
    return open_dataset(builder(data_dir=manual.parent / "built", **options).build(manual_dir=manual))


def check(dataset, **sizes):
    """The sizes, and that every label lies on the red house. Returns an example of it."""
    assert dataset.sizes == sizes
    examples = [example for split in sizes for example in dataset.split(split)]
    for example in examples:
        red = example.image[..., 0] > 120
        assert example.polygons is None or ((draw(example.polygons, example.shape) > 0) == red).mean() > 0.97
        assert example.classes is None or ((example.classes == 1) == red).mean() > 0.99
        assert example.heights is None or np.nanmean(np.abs(example.heights - 8 * red)) < 0.15
    return next(example for example in examples if (example.image[..., 0] > 120).any())


def tiles(root, folders=("train", "val", "test"), name="1"):
    for folder in folders:
        save(root / folder / f"image/{name}.tif", picture())
        save(root / folder / f"label/{name}.tif", mask() > 0)


def test_whu_through_tfds_alone(manual):
    tiles(manual / "3. The cropped aerial image tiles and raster labels")
    download = {"download_config": tfds.download.DownloadConfig(manual_dir=manual, try_download_gcs=False)}
    source = tfds.data_source("whu", split="test", data_dir=manual.parent, download_and_prepare_kwargs=download)
    assert (source[0]["image"] == picture()).all()
    builder = tfds.builder("whu", data_dir=manual.parent)
    check(open_dataset(builder.data_dir), train=1, validation=1, test=1)
    assert "2019" in builder.info.citation


@pytest.mark.parametrize("kind", ["zip", "gztar"])
def test_an_archive_is_read_alone_or_among_other_datasets(manual, tmp_path, kind):
    tiles(tmp_path / "files/deep", ["train"])
    archive = Path(shutil.make_archive(manual / "WHU_aerial", kind, tmp_path / "files"))
    tiles(manual / "waterloo", ["train", "test"])
    check(build(builders.Whu, manual), train=1)
    assert [path.name for path in (tmp_path / "built").iterdir() if path.name != "downloads"] == ["whu"]
    check(build(builders.Whu, archive), train=1)


def test_missing_doubled_and_damaged_files_are_refused(manual):
    tiles(manual / "waterloo")
    with pytest.raises(InputError, match=r"no files of whu\. Get"):
        build(builders.Whu, manual)
    (manual / "whu.zip").write_text("cut short")
    with pytest.raises(InputError, match=r"whu\.zip cannot be unpacked"):
        build(builders.Whu, manual)
    tiles(manual / "whu")
    (manual / "whu/val/label/1.tif").unlink()
    with pytest.raises(InputError, match=r"val/image/1\.tif has no file"):
        build(builders.Whu, manual)
    tiles(manual / "whu/copy")
    with pytest.raises(InputError, match="Both"):
        build(builders.Whu, manual)


@pytest.mark.parametrize(("config", "shape"), [("default", (96, 112)), ("bicubic", (38, 45))])
def test_waterloo(manual, config, shape):
    tiles(manual / "a/b", ["train", "validation"])
    assert check(build(builders.Waterloo, manual, config=config), train=1, validation=1).shape == shape


@pytest.mark.parametrize(("images", "masks"), [("valid/sat", "valid/map"), ("tiff/val", "tiff/val_labels")])
def test_massachusetts(manual, images, masks):
    write_raster(manual / images / "22_15.tiff", picture((96, 200)), ORIGIN @ Affine.scale(1 / 0.3))
    save(manual / masks / "22_15.tif", mask((96, 200))[..., None] * np.array([255, 0, 0], np.uint8))
    assert check(build(builders.Massachusetts, manual), validation=1).gsd == 1
    assert check(build(builders.Massachusetts, manual, config="bicubic"), validation=2).gsd == 0.3


def test_inria(manual):
    for name in ("tyrol-w5", "tyrol-w6", "austin15"):
        write_raster(manual / f"AerialImageDataset/train/images/{name}.tif", picture((96, 600)))
        write_raster(manual / f"AerialImageDataset/train/gt/{name}.tif", 255 * mask((96, 600)))
    write_raster(manual / "AerialImageDataset/test/images/sfo1.tif", picture())
    check(dataset := build(builders.Inria, manual), train=4, validation=2)
    assert {example.name for example in dataset.split("validation")} == {"tyrol-w5@0,0", "tyrol-w5@512,0"}


def test_airs_as_scenes_and_as_crops(manual, monkeypatch):
    for number in range(7):
        tiles(manual, ["val" if number else "train"], f"christchurch_{number}")
    save(manual / "train/label/christchurch_0_vis.tif", picture())
    check(build(builders.Airs, manual), train=1, validation=6)
    monkeypatch.setattr(builders.Airs, "crop_count", 5)
    crop = check(build(builders.Airs, manual, config="crops"), train=3, validation=1, test=1)
    assert crop.shape == pytest.approx([1.4 * (HOUSE.bounds[2] - HOUSE.bounds[0]) + 30] * 2, abs=3)


@pytest.mark.parametrize(
    ("image", "labels"),
    [
        ("RGB-PanSharpen/RGB-PanSharpen_AOI_2_Vegas", "geojson/buildings/buildings_AOI_2_Vegas"),
        (
            "PS-RGB/SN2_buildings_train_AOI_2_Vegas_PS-RGB",
            "geojson_buildings/SN2_buildings_train_AOI_2_Vegas_geojson_buildings",
        ),
    ],
)
def test_spacenet2_keeps_its_oblong_pixels(manual, image, labels):
    place, root = Affine(2.7e-6, 0, -115.3, 0, -2.7e-6, 36.2), manual / "AOI_2_Vegas_Train"
    for number in range(5):
        pixels = (picture() if number else picture() * 0 + 9).astype(np.uint16) * 8
        write_raster(root / f"{image}_img{number}.tif", pixels, place, "EPSG:4326")
        geojson(root / f"{labels}_img{number}.geojson", place, "EPSG:4326", [HOUSE] * bool(number))
    write_raster(manual / f"AOI_2_Vegas_Test_public/{image}_img1.tif", pixels, place, "EPSG:4326")
    example = check(build(builders.Spacenet2, manual), train=3, validation=1, test=1)
    assert np.abs(example.image - picture().astype(int)).max() <= 1


def test_open_cities_in_overlapping_tiles(manual):
    place = ORIGIN @ Affine.scale(0.04 / 0.3)
    write_raster(manual / "train_tier_1/kam/4e7c7f/4e7c7f.tif", picture((96, 1300)), place)
    geojson(manual / "train_tier_1/kam/4e7c7f-labels/4e7c7f.geojson", place)
    assert check(dataset := build(builders.OpenCities, manual), train=2).gsd == pytest.approx(0.04, rel=1e-3)
    assert sorted(example.shape[1] for example in dataset.split("train")) == [1300 - 1124, 1224]


def test_crowdai_drops_turned_copies_and_what_validation_holds(manual, town):
    first, second, third = town.image[:128, :128], town.image[128:, :128], town.image[:128, 128:]
    for folder, images in (("train", [first, np.rot90(first), second[::-1], third]), ("val", [second, second])):
        for index, image in enumerate(images):
            save(manual / f"{folder}/images/{index:012}.jpg", image)
        listed = [{"id": i, "file_name": f"{i:012}.jpg", "height": 128, "width": 128} for i in range(len(images))]
        wrong_box = {"image_id": 0, "category_id": 100, "bbox": [0, 0, 1, 1], "segmentation": [[5, 6, 25, 6, 25, 16]]}
        write_json(manual / folder / "annotation.json", {"images": listed, "annotations": [wrong_box]})
        write_json(manual / folder / "annotation-small.json", {"images": listed[:1], "annotations": [wrong_box]})
    sizes = {config: build(builders.Crowdai, manual, config=config).sizes for config in ("default", "deduplicated")}
    assert sizes == {"default": {"train": 4, "validation": 2}, "deduplicated": {"train": 2, "validation": 1}}
    assert [x.boxes.tolist() for x in build(builders.Crowdai, manual, config="small").split("train")] == [
        [[5, 6, 25, 16]]
    ]


COVER = np.array([(0, 255, 255), (0, 0, 255)], np.uint8)[mask()]


def test_vaihingen(manual):
    for area in (1, 2, 11):
        save(manual / f"top/top_mosaic_09cm_area{area}.tif", picture())
        save(manual / f"dsm/dsm_09cm_matching_area{area}.tif", mask().astype(np.float32) + 250)
    for area in (1, 11):
        save(manual / f"gts_for_participants/top_mosaic_09cm_area{area}.tif", COVER)
        save(manual / f"nDSM/dsm_09cm_matching_area{area}_normalized.jpg", 80 * mask())
    assert set(check(build(builders.Vaihingen, manual), train=1, test=1).classes.ravel()) == {1, 3}


def test_potsdam_with_a_narrow_ndsm_of_another_scale(manual):
    for row, column in ((2, 10), (6, 7), (3, 13)):
        write_raster(manual / f"2_Ortho_RGB/top_potsdam_{row}_{column}_RGB.tif", picture())
        save(manual / f"5_Labels_all/top_potsdam_{row}_{column}_label.tif", COVER)
        heights = 40 * mask()[:, : -1 if column == 13 else None]
        save(manual / f"1_DSM_normalisation/dsm_potsdam_{row:02}_{column:02}_normalized_lastools.jpg", heights)
    save(manual / "5_Labels_for_participants/top_potsdam_2_10_label.tif", COVER)
    check(build(builders.Potsdam, manual, config=builders.LevelsConfig(name="mine", metres=0.2)), train=2, test=1)


def test_urban3d(manual):
    kinds, surface = 2 + 4 * mask(), 30 + 8 * mask().astype(np.float32)
    kinds[90:], surface[0, 0] = 65, -32767
    for index, part in enumerate(["01-Provisional_Train"] * 4 + ["02-Provisional_Test"]):
        arrays = {"RGB": picture(), "DSM": surface, "DTM": np.full_like(surface, 30), "GTL": kinds, "GTI": 7 * mask()}
        for kind, array in arrays.items():
            write_raster(manual / part / ("GT" if kind[0] == "G" else "Inputs") / f"JAX_Tile_{index}_{kind}.tif", array)
    example = check(build(builders.Urban3d, manual), train=3, test=1, challenge=1)
    assert (np.isnan(example.heights).sum(), example.valid_mask.any(1).sum()) == (1, 90)


def test_enschede_heights_on_another_grid(manual):
    for name in "abcd":
        write_raster(manual / f"images/{name}.tif", picture())
        write_raster(manual / f"classes/{name}.tif", 2 - mask())
        write_raster(manual / f"ndsm/{name}.tif", np.kron(8.0 * mask(), np.ones((2, 2))), ORIGIN @ Affine.scale(0.5))
    check(build(builders.EnschedeHeights, manual), train=3, test=1)


def test_flair(manual):
    for index in range(11):
        images, labels = (
            ("flair_aerial_train", "flair_labels_train") if index else ("flair_1_aerial_test", "flair_1_labels_test")
        )
        zone, bands = f"D004_2021/Z{index}_UU", np.dstack([picture(), mask(), 40 * mask()])
        write_raster(manual / images / zone / f"img/IMG_{index:06}.tif", bands)
        write_raster(manual / labels / zone / f"msk/MSK_{index:06}.tif", 10 - 9 * mask())
    check(build(builders.Flair, manual), train=9, validation=1, test=1)


def test_swoop_gives_whole_patches_at_a_quarter_metre(manual):
    for index in range(10):
        write_raster(manual / f"{index}.tif", picture((330, 700)), ORIGIN @ Affine.scale(0.2 / 0.3))
    example = check(build(builders.Swoop, manual), train=12, validation=2, test=6)
    assert (example.image[..., 0] > 120).sum() == pytest.approx(HOUSE.area * 0.8**2, rel=0.02)


def test_tromso(manual):
    camera = Camera.pinhole((650_000, 7_730_000, 200), (1, -2, 30), 2000, (900, 900))
    offsets = np.indices((4, 5, 1)).reshape(3, 20, 1).transpose(1, 2, 0) * 12 + (649_978, 7_729_972, 0)
    roofs = np.array([[0, 0, 9], [8, 0, 9], [8, 5, 6], [0, 5, 6]]) + offsets
    save(
        manual / "frames/a.png",
        200 * (draw([shapely.Polygon(camera.project(r)) for r in roofs], (900, 900)) > 0).astype(np.uint8) + 9,
    )
    (manual / "cameras.csv").write_text("a,650000,7730000,200,1,-2,30")
    (manual / "interior.yaml").write_text("im_size: [900, 900]\nfocal_len: 2000\nsensor_size: [900, 900]")
    (manual / "roofs").mkdir()
    for index, ring in enumerate(roofs.tolist()):
        write_json(manual / f"roofs/{index}.json", {str(tuple(ring[i])): [ring[i - 1], ring[i - 3]] for i in range(4)})
    dataset = build(builders.Tromso, manual)
    assert dataset.sizes == {"train": 16, "validation": 1, "test": 3}
    example = dataset.split("test")[0]
    assert example.image[draw([shapely.multipoints(example.roof.corners).convex_hull], (256, 256)) > 0].mean() > 200


def test_the_real_crowdai_and_whu_files(real_data, tmp_path):
    def real(builder):
        return open_dataset(builder(data_dir=tmp_path).build(manual_dir=real_data / "layouts"))

    assert sum((crowdai := real(builders.Crowdai)).sizes.values()) == 40
    assert {example.shape for example in crowdai.split("train")} == {(300, 300)}
    assert np.mean([len(example.polygons) for example in crowdai.split("train")]) > 3
    (example,) = real(builders.Whu).split("test")
    true = np.asarray(Image.open(real_data / "layouts/whu/test/label/2_102.tif").convert("L")) > 0
    assert ((draw(example.polygons, example.shape) > 0) == true).mean() > 0.99
