"""TAL, PolyMapper, MTED and Box2Boundary: their targets, switches and decoding."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import shapely
from samples import assert_same, best_ious, plans
from tiny import TINY

from roofjax.data import Example
from roofjax.data.building_crops import building_crops
from roofjax.data.warping import fitting, warp
from roofjax.methods import build_method
from roofjax.methods.box2boundary.method import Loss, box_masks
from roofjax.methods.models import variable_shapes
from roofjax.methods.polymapper.decoder import Decoder
from roofjax.ops import average_pool
from roofjax.training import load_config
from roofjax.training.configs import plain

pytestmark = pytest.mark.usefixtures("tiny_backbone")
EXAMPLE = Example(np.zeros((160, 160, 3), np.uint8), 0.3, polygons=plans(), boxes=shapely.bounds(plans()))


def method_of(name, **changes):
    return build_method(plain(load_config(name, changes)))


def outlines(buildings):
    return [building.outline for building in buildings]


def test_tal_decodes_its_targets_and_weighs_classes_by_the_training_set():
    method = method_of("tal/w48")
    targets = method.targets(EXAMPLE)
    (found,) = method.decode({"mask": np.where(targets["mask"], 9.0, -9.0)[None]})
    assert best_ious(plans(), outlines(found)).min() > 0.95
    centre = plans()[0].centroid
    assert targets["distance"][int(centre.y), int(centre.x)] == pytest.approx(
        plans()[0].exterior.distance(centre), 0.15
    )
    method.survey([EXAMPLE])
    assert method.weights.building_weight == pytest.approx(160**2 / shapely.area(plans()).sum() - 1)


def test_polymapper_decodes_its_targets_to_within_a_cell():
    targets = (method := method_of("polymapper/crowdai")).targets(EXAMPLE)
    found = outlines(method.buildings(targets | {"scores": np.ones(len(targets["regions"]))}))
    assert sorted(shapely.get_num_coordinates(found)) == [5, 5, 7]
    assert_same(found, shapely.polygons(shapely.get_exterior_ring(plans())), 2.5)


def test_beam_search_finds_a_polygon_that_a_greedy_choice_misses():
    # From cell 0, cell 1 looks best but leads nowhere in particular; 2, 3 and the end follow one another surely.
    table = np.full((10, 10), 0.1)
    table[0], table[2], table[3] = np.eye(10)[1] * 0.6 + np.eye(10)[2] * 0.4, np.eye(10)[3], np.eye(10)[9]

    class Table(Decoder):
        def step(self, weights, features, state, known):
            return state, jnp.log(jnp.asarray(table) + 1e-9)[known[:, 0]]

    def search(beams):
        odds = jnp.array([0.0] + [-1e9] * (beams - 1))
        return Table(3, 1, 1, "gru", False).search({}, jnp.zeros((3, 3, 3)), jnp.zeros(beams, int), odds, 4).tolist()

    assert search(1)[:2] == [0, 1]
    assert search(2) == [0, 2, 3, 9]


@pytest.mark.parametrize(
    ("key", "value"),
    [("global_context", False), ("boundary_refinement", False), ("pyramid_attention", False), ("cell", "lstm")],
)
def test_each_of_polymappers_switches_changes_its_network(key, value):
    base = TINY["polymapper"] | {"model.backbone": "resnet_small", "model.global_context": True}
    whole, changed = (
        sum(x.size for x in variable_shapes(method_of("polymapper/small", **base | changes)).values())
        for changes in ({}, {f"model.{key}": value})
    )
    assert changed > whole if key == "cell" else changed < whole


def test_mted_decodes_its_targets_to_the_true_corners():
    method, crop = method_of("mted/airs"), list(building_crops(EXAMPLE))[1]
    crop = warp(crop, fitting(crop.shape, method.size), (method.size,) * 2)
    targets = method.targets(crop)
    perfect = targets | {"edges": targets["boxes"][1:], "edge_scores": targets["box_mask"][1:], "score": 1}
    found, baseline = outlines(method.outlines(perfect | {"mask": targets["mask"].astype(float)}))
    assert found.normalize().equals_exact(crop.polygons[0].normalize(), 1e-3)
    assert best_ious([baseline], crop.polygons) > 0.9


def test_box2boundary_decodes_true_masks_and_matches_each_box_to_its_own():
    method = method_of("box2boundary/whu", **{"model.queries": 4})
    centres = np.indices((160, 160))[::-1] + 0.5
    masks = np.array([shapely.contains_xy(p, *centres) for p in [shapely.Polygon(), *plans()[::-1]]], np.float32)
    masks, classes = np.clip(average_pool(masks[..., None], 4)[..., 0], 1e-4, 1 - 1e-4), np.array([-9.0, 9, 9, 9])
    (found,) = method.decode({"classes": classes[None, None], "masks": np.log(masks / (1 - masks))[None, None]})
    assert best_ious(plans(), outlines(found)).min() > 0.9
    targets = method.targets(EXAMPLE)
    boxes = box_masks(targets["boxes"] / 4, 40, 40)
    assert jax.jit(Loss().match)(classes, masks, boxes, targets["box_mask"])[:3].tolist() == [3, 2, 1]


@pytest.mark.slow
def test_the_papers_msca_rfanet_has_about_its_parameters():
    shapes = variable_shapes(method_of("msca_rfanet/swoop"))
    count = sum(shape.size for path, shape in shapes.items() if path.startswith("params/"))
    assert count == pytest.approx(11_245_449, rel=0.06)
