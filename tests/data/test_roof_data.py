"""Generated roofs, the benchmarks' builders, and `prepare` on roof labels."""

import dataclasses
import json
import pickle

import numpy as np
import pyproj
import pytest
import shapely
from affine import Affine
from PIL import Image
from roofjax.tfds_builders import EnschedeRoofs, Sga21, Vwb
from samples import UTM, assert_same_graph, hipped_roof, write_json, write_raster, write_vector

from roofjax import InputError
from roofjax.data import Example
from roofjax.data.augmentation import Augmentation
from roofjax.data.datasets import open_dataset
from roofjax.data.towns import generate_roof
from roofjax.data.towns.frames import Frame
from roofjax.data.towns.wings import Wing, wing_faces
from roofjax.geometry import RoofGraph, faces, outline, prune, split_crossings
from roofjax.geometry.pixels import draw
from roofjax.io.grids import LONLAT, reproject

FINE = Affine(0.1, 0, 500_000, 0, -0.1, 5_000_000)


def picture(roofs, shape=(128, 128)):
    """White roofs on grey."""
    covered = draw([outline(roof) for roof in roofs], shape) > 0
    return np.where(covered, 255, 60).astype(np.uint8)[..., None].repeat(3, -1)


def assert_on_its_roof(example):
    drawn, shown = draw([outline(example.roof)], example.shape) > 0, example.image[..., 0] > 157
    assert (drawn & shown).sum() / (drawn | shown).sum() > 0.96


def test_two_hipped_wings_make_the_roof_of_an_l():
    hipped = (True,) * 4
    found = wing_faces([Wing((0, 0, 12, 6), hipped), Wing((0, 0, 6, 12), hipped)], Frame.at(0, 0, 0), 3, 45)
    assert sorted(face.polygon.area for face in found) == [9, 9, 18, 18, 27, 27]
    assert max(face.ring[:, 2].max() for face in found) == pytest.approx(6)


@pytest.mark.parametrize("seed", range(12))
def test_a_generated_roof_is_a_closed_planar_graph_inside_its_picture(seed):
    example = generate_roof(seed)
    roof = example.roof
    assert len(roof.edges) == len(prune(roof).edges) == len(split_crossings(roof).edges)
    assert ((roof.corners > 0) & (roof.corners < example.shape[::-1])).all()
    np.testing.assert_array_equal(example.image, generate_roof(seed).image)


@pytest.mark.parametrize("seed", range(8))
def test_augmentation_keeps_the_whole_roof_on_its_pixels(seed):
    roof = hipped_roof().moved(Affine.translation(-8, -18))
    example = Example(picture([roof], (94, 112)), 0.1, roof=roof)
    view = Augmentation(rotate=1, zoom=1.6)(example, np.random.default_rng(seed), size=160, gsd=None)
    assert (len(view.roof.corners), len(faces(view.roof))) == (6, 4)
    assert_on_its_roof(view)


def write_vwb(root, train=3, valid=52):
    roof, names = hipped_roof(), [f"1554160285.{i:02}" for i in range(train + valid)]
    both_ways = np.vstack([roof.edges, roof.edges[:, ::-1]])
    labels = {tuple(c): list(roof.corners[both_ways[both_ways[:, 0] == i, 1]]) for i, c in enumerate(roof.corners)}
    labels[tuple(roof.corners[0] + 0.1)] = [roof.corners[1]]
    for folder in ("rgb", "annot"):
        (root / folder).mkdir(parents=True)
    for name in names:
        Image.fromarray(picture([roof])).save(root / "rgb" / f"{name}.jpg")
        np.save(root / "annot" / f"{name}.npy", labels)
    (root / "train_list.txt").write_text("\r\n".join(names[:train]))
    (root / "valid_list.txt").write_text("\n".join(names[train:]) + "\n")
    return names


@pytest.mark.parametrize(
    ("builder", "sizes"), [(Vwb, {"train": 3, "validation": 50, "test": 2}), (EnschedeRoofs, {"train": 3, "test": 52})]
)
def test_vwbs_layout_inside_another_folder(tmp_path, caplog, builder, sizes):
    names = write_vwb(tmp_path / "manual/outdoor/cities_dataset")
    dataset = open_dataset(builder(data_dir=tmp_path / "built").build(manual_dir=tmp_path / "manual"))
    assert dataset.sizes == sizes
    assert {example.name for example in dataset.split("train")} == set(names[:3])
    assert_same_graph(dataset.split("test")[0].roof, hipped_roof(), 0.1)
    assert_on_its_roof(dataset.split("test")[0])
    assert "train: duplicate corners merged: 3" in caplog.text


def write_sga21(root, rings="0,1,5,4,0\n1,2,5,1\n2,3,4,5,2\n3,6,4,3\n1,5,2,1\n"):
    roof, names = hipped_roof(), [f"BK39_500_{sheet:06}_{i:04}" for sheet in range(12) for i in range(2)]
    for folder in ("dt_roof_image", "dt_roof_label"):
        (root / folder).mkdir(parents=True)
    for name in names:
        Image.fromarray(picture([roof], (120, 140))).save(root / "dt_roof_image" / f"{name}.jpg")
        np.savetxt(root / "dt_roof_label" / f"{name}.verts", roof.corners[[*range(6), 0]], delimiter=",")
        (root / "dt_roof_label" / f"{name}.faces").write_text(rings)
    (root / "train.txt").write_text("\n".join(names[2:]))
    (root / "test.txt").write_text("\n".join(names[:2]))


def test_sga21_is_cleaned_and_validates_on_whole_map_sheets(tmp_path, caplog):
    write_sga21(tmp_path / "manual")
    dataset = open_dataset(Sga21(data_dir=tmp_path / "built").build(manual_dir=tmp_path / "manual"))
    sheets = [{example.name[:-5] for example in dataset.split(name)} for name in ("train", "validation", "test")]
    assert sum(map(len, sheets)) == len(set.union(*sheets)) == 12
    assert_same_graph(dataset.split("test")[0].roof, hipped_roof())
    assert "test: duplicate faces dropped: 2; duplicate corners merged: 2" in caplog.text


@pytest.mark.parametrize("rings", ["0,1,7\n", "0,1,-1\n", "0,1,x\n"])
def test_a_face_of_unknown_corners_is_refused(tmp_path, rings):
    write_sga21(tmp_path / "manual", rings)
    with pytest.raises(InputError, match=r"\.faces are not a roof"):
        Sga21(data_dir=tmp_path / "built").build(manual_dir=tmp_path / "manual")


@pytest.mark.parametrize("labels", [[1, 2], {(0, 0): [(1, 2, 3)]}, {(0, 0): 5}, {(0, 0): [pickle.Pickler]}])
def test_other_labels_than_vwbs_are_refused(tmp_path, labels):
    names = write_vwb(tmp_path / "manual", 1, 0)
    np.save(tmp_path / "manual/annot" / f"{names[0]}.npy", labels)
    with pytest.raises(InputError, match=names[0]):
        Vwb(data_dir=tmp_path / "built").build(manual_dir=tmp_path / "manual")


def test_a_benchmark_without_its_files_says_how_to_get_them(cli, tmp_path):
    (tmp_path / "vwb").mkdir()
    arguments = "train", "heat/small", "--workdir", "run", "--data", "vwb"
    cli.refuses(*arguments, saying=["cities_dataset", "--manual-dir"])
    cli.refuses(*arguments, "--manual-dir", "vwb", saying=["no files of vwb", "--manual-dir"])


@pytest.mark.parametrize(("builder", "split", "count"), [(Sga21, "test", 319), (EnschedeRoofs, "test", 200)])
def test_the_real_benchmarks_read(real_data, tmp_path, builder, split, count):
    reader = builder(data_dir=tmp_path)
    reader.locate(real_data / "roofs", tmp_path)
    examples = list(reader.examples()[split])
    assert len(examples) == count
    assert np.mean([outline(e.roof).area / e.valid_mask.size for e in examples]) > 0.2


ROOFS = [hipped_roof().moved(Affine.translation(160 * i, 0)) for i in range(4)]
PLACED = [roof.moved(FINE) for roof in ROOFS]
FACES = [face for roof in PLACED for face in faces(roof)]
LINES = [line for roof in PLACED for line in shapely.linestrings(roof.segments)]


@pytest.fixture
def street(tmp_path):
    return write_raster(tmp_path / "street.tif", picture(ROOFS, (128, 640)), FINE)


def assert_four_roofs(folder):
    dataset = open_dataset(folder)
    assert dataset.sizes == {"train": 3, "validation": 1}
    for example in (*dataset.split("train"), *dataset.split("validation")):
        shift = example.roof.corners.min(0) - ROOFS[0].corners.min(0)
        assert_same_graph(example.roof, ROOFS[0].moved(Affine.translation(*shift)), 0.05)
        assert_on_its_roof(example)
    assert (dataset.folder / "contact_sheet.png").exists()


def test_prepare_from_faces_counts_what_it_cleans(cli, street, tmp_path):
    shed, beyond = shapely.box(500_013, 4_999_997, 500_015, 4_999_999), shapely.box(500_062, 4_999_990, 500_070, 5e6)
    labels = write_vector(tmp_path / "faces.gpkg", [*FACES, FACES[0].reverse(), shed, beyond])
    assert "3 train and 1 validation roofs" in cli.ok("prepare", street, "--labels", labels, "--roofs", "-o", "data")
    for note in ("duplicate faces or lines dropped: 1", "15 m² or less dropped: 1", "off the imagery dropped: 1"):
        assert note in cli.err
    assert_four_roofs("data")


def test_prepare_from_3d_lines_in_another_crs(cli, street, tmp_path):
    lines = shapely.force_3d(reproject(np.array(LINES), pyproj.CRS(UTM), LONLAT), 12)
    labels = write_vector(tmp_path / "lines.fgb", [shapely.multilinestrings(lines[:9]), *lines[9:]], "EPSG:4326")
    cli.ok("prepare", street, "--labels", labels, "--roofs", "-o", "data")
    assert_four_roofs("data")


def test_prepare_from_inner_lines_needs_the_outlines(cli, street, tmp_path):
    inner = write_vector(tmp_path / "inner.gpkg", [line for i, line in enumerate(LINES) if i % 9 >= 4])
    outlines = write_vector(tmp_path / "outlines.gpkg", map(outline, PLACED))
    arguments = "prepare", street, "--labels", inner, "--roofs", "-o", "data"
    cli.refuses(*arguments, saying=[inner, "--footprints"])
    cli.ok(*arguments, "--footprints", outlines)
    assert_four_roofs("data")


def test_a_skylight_belongs_to_the_roof_around_it(cli, street, tmp_path):
    labels = write_vector(tmp_path / "lines.gpkg", [*LINES[:9], FACES[0].centroid.buffer(0.3, 1).exterior])
    cli.ok("prepare", street, "--labels", labels, "--roofs", "-o", "data")
    (example,) = open_dataset("data").split("train")
    assert len(faces(example.roof)) == 5


def test_prepare_from_crops_and_their_graphs(cli, tmp_path):
    (tmp_path / "crops").mkdir()
    graph = json.loads(json.dumps(dataclasses.asdict(ROOFS[0]), default=np.ndarray.tolist))
    for name in "abcd":
        Image.fromarray(picture(ROOFS[:1])).save(tmp_path / f"crops/{name}.png")
        write_json(tmp_path / f"crops/{name}.json", graph)
    cli.ok("prepare", "crops", "--labels", "crops", "-o", "data")
    assert_four_roofs("data")
    write_json(tmp_path / "crops/d.json", graph | {"corners": (ROOFS[0].corners * 2).tolist()})
    cli.refuses("prepare", "crops", "--labels", "crops", "-o", "other", saying=["d.json", "outside"])
    (tmp_path / "crops/d.json").unlink()
    cli.refuses("prepare", "crops", "--labels", "crops", "-o", "other", saying=["d.png", "no graph"])


def test_an_example_without_a_roof_can_be_framed():
    example = Example(picture([], (40, 90)), 0.1, roof=RoofGraph([], []))
    view = Augmentation(flip=False)(example, np.random.default_rng(0), size=64, gsd=None)
    assert view.valid.all(1).sum() == pytest.approx(64 * 40 / 90, abs=1)
