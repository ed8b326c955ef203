import dataclasses

import numpy as np
import pytest
import shapely
from affine import Affine
from samples import assert_same, plans

from roofjax.data import Example, pipeline
from roofjax.data.augmentation import Augmentation
from roofjax.data.warping import collage, warp
from roofjax.geometry import RoofGraph
from roofjax.geometry.pixels import draw
from roofjax.geometry.polygons import edges


@pytest.fixture(scope="module")
def example():
    """White buildings on black, with every kind of label saying the same."""
    mask = draw(plans(), (160, 160)) > 0
    walls = edges(plans())
    roof = RoofGraph(walls.reshape(-1, 2), np.arange(2 * len(walls)).reshape(-1, 2))
    image = np.repeat(mask[..., None] * np.uint8(255), 3, axis=-1)
    return Example(
        image, 0.3, "a", None, plans(), shapely.bounds(plans()), roof, mask * np.float32(7), mask.astype("u1")
    )


def assert_labels_follow_pixels(crop):
    drawn = draw(crop.polygons, crop.shape) > 0
    outlines = shapely.union_all(shapely.boundary(crop.polygons))
    for mask in (crop.image[..., 0] > 127, crop.heights == 7, crop.classes == 1):
        rows, columns = np.nonzero(mask != drawn)
        assert shapely.distance(shapely.points(columns + 0.5, rows + 0.5), outlines).max(initial=0) < 1.2
    assert shapely.distance(shapely.points(crop.roof.corners), outlines).max() < 1e-6
    np.testing.assert_allclose(crop.boxes, shapely.bounds(crop.polygons))


@pytest.mark.parametrize("seed", range(8))
def test_every_label_moves_with_the_pixels(example, seed):
    crop = Augmentation(rotate=0.8, zoom=1.5, focus=0.5)(example, np.random.default_rng(seed), size=128, gsd=0.3)
    assert crop.shape == (128, 128)
    assert_labels_follow_pixels(crop)
    assert np.isnan(crop.heights[~crop.valid]).all()


def test_flips_and_quarter_turns_do_not_resample(town):
    symmetries = [np.rot90(image, k) for image in (town.image, town.image[:, ::-1]) for k in range(4)]
    seen = set()
    for seed in range(40):
        crop = Augmentation()(town, np.random.default_rng(seed), size=256, gsd=0.3)
        seen.add([np.array_equal(crop.image, image) for image in symmetries].index(True))
    assert len(seen) == 8


def test_examples_are_brought_to_the_training_resolution(example):
    crop = Augmentation(flip=False)(example, np.random.default_rng(0), size=96, gsd=0.6)
    assert crop.gsd == pytest.approx(0.6)
    assert crop.valid.sum() == 80**2
    np.testing.assert_allclose(shapely.area(crop.polygons), shapely.area(plans()) / 4)


def test_changes_of_appearance_leave_labels_alone(town):
    plain, changed = (
        Augmentation(flip=False, colour=strength, degrade=strength)(town, np.random.default_rng(3), size=256, gsd=0.3)
        for strength in (0.0, 1.0)
    )
    assert_same(changed.polygons, plain.polygons)
    assert np.abs(changed.image.astype(int) - plain.image).mean() > 2


def test_boxes_alone_are_moved_and_cut(example):
    boxed = Example(example.image, 0.3, boxes=np.array([[10.0, 20, 50, 40], [100, 100, 120, 120]]))
    assert warp(boxed, Affine.translation(-20, 0), (64, 64)).boxes.tolist() == [[0, 20, 30, 40]]


def test_a_collage_holds_four_examples_at_half_size(example):
    joined = collage([example] * 4)
    assert (joined.shape, len(joined.polygons), joined.gsd) == ((160, 160), 12, 0.6)
    assert sum(shapely.area(joined.polygons)) == pytest.approx(sum(shapely.area(plans())))
    assert_labels_follow_pixels(joined)


def crops(splits, weights, labels=("polygons",)):
    return pipeline.crops(splits, weights, labels=labels, augmentation=Augmentation(), size=32, gsd=0.3, seed=1)


def test_sources_mix_by_weight_and_each_epoch_has_every_example(example):
    splits = [[dataclasses.replace(example, name=f"{place}{i}") for i in range(5)] for place in "ab"]
    names = [crop.name for crop in crops(splits, [0.75, 0.25])[:40]]
    assert {name: names.count(name) for name in names} == {f"a{i}": 6 for i in range(5)} | {
        f"b{i}": 2 for i in range(5)
    }


def test_a_method_sees_only_the_labels_that_it_names(example):
    crop = crops([[example]], [1], labels=("boxes",))[0]
    assert (crop.polygons, crop.heights, crop.classes, crop.roof) == (None,) * 4


def test_batches_resume_at_their_position_and_split_between_hosts(town):
    def images(count, **options):
        stream = pipeline.batches(crops([[town]], [1]), lambda _: {}, batch_size=4, **options)
        return np.stack([next(stream)["image"] for _ in range(count)])

    whole = images(4)
    np.testing.assert_array_equal(images(2, start=2), whole[2:])
    np.testing.assert_array_equal(images(3, start=1, host=(1, 2)), whole[1:, 2:])
    assert not np.array_equal(whole[0], whole[1])


def test_shade_darkens_part_of_a_crop_and_moves_no_label(town):
    plain, shaded = (Augmentation(shade=s)(town, np.random.default_rng(1), size=256, gsd=0.3) for s in (0.0, 1.0))
    assert plain.polygons == shaded.polygons
    assert 0.05 < (plain.image == shaded.image).all(-1).mean() < 0.95
    assert shaded.image.mean() < 0.95 * plain.image.mean()
