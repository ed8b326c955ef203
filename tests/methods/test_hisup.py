import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import shapely
from samples import assert_clean, assert_same, best_ious, plans, terrace

from roofjax.data import Example
from roofjax.geometry.polygons import count_vertices, edges
from roofjax.methods import build_method
from roofjax.methods.dense_models import mirror_into_nodata
from roofjax.methods.hisup.targets import CONCAVE, CONVEX, attraction_field, targets
from roofjax.methods.models import variable_shapes
from roofjax.training import load_config


def method(name, **overrides):
    return build_method(load_config(name, {key.replace("__", "."): value for key, value in overrides.items()}))


def example(polygons, side=160):
    return Example(np.zeros((side, side, 3), np.uint8), 0.3, polygons=tuple(polygons))


def perfect_outputs(drawn):
    def logits(*probabilities):
        return jnp.log(jnp.clip(jnp.stack(probabilities, axis=-1), 1e-7))[None]

    mask = logits(1 - drawn["mask"], drawn["mask"])
    outputs = {"mask": mask, "coarse_mask": mask, "vertices": logits(*(drawn["vertices"] == k for k in range(3)))}
    if "border" in drawn:
        outputs["border"] = logits(drawn["border"]) - logits(1 - drawn["border"])
    return outputs | {"offsets": drawn["offsets"][None], "field": drawn["field"][None]}


def round_trip(chosen, polygons):
    (buildings,) = chosen.decode(perfect_outputs(chosen.targets(example(polygons))))
    return [building.outline for building in buildings]


@pytest.mark.parametrize(("config", "published"), [("hisup/w48", 74_290_185), ("hisup/w18", 17_965_275)])
def test_parameter_counts_are_the_authors(config, published):
    shapes = variable_shapes(method(config))
    count = sum(math.prod(x.shape) for path, x in shapes.items() if path.startswith("params/"))
    assert count == pytest.approx(published, rel=1e-3)


@pytest.mark.parametrize(("config", "side"), [("hisup/small", 16), ("highernet_dst/small", 64), ("hisup/outlines", 32)])
def test_outputs_have_the_resolution_of_the_targets(config, side):
    chosen = method(config)
    outputs, _ = jax.eval_shape(chosen.module.init_with_output, jax.random.key(0), jnp.zeros((1, 64, 64, 3)))
    assert {x.shape[1:3] for x in outputs.values()} == {(side, side)}
    assert chosen.targets(example([], 64))["mask"].shape == (side, side)


@pytest.mark.parametrize("config", ["hisup/w48", "highernet_dst/w48"])
def test_decoding_the_true_targets_gives_the_true_polygons(config):
    found = round_trip(method(config), plans())
    assert_same(found, plans())
    assert sorted(count_vertices(found)) == [4, 6, 8]


@pytest.mark.parametrize("config", ["hisup/w48", "highernet_dst/w48", "hisup/outlines"])
def test_buildings_cut_by_the_image_edge_survive_the_round_trip(config):
    cut = [shapely.box(0, 0, 40, 30), shapely.box(120, 100, 160, 160)]
    assert_same(round_trip(method(config), cut), cut, 0.3)


def test_borders_give_back_touching_buildings_exactly():
    found = round_trip(method("highernet_dst/w48", model__borders=True), terrace())
    assert_same(found, terrace(), 0.01)
    assert_clean(found)


def test_without_borders_touching_buildings_are_one():
    assert len(round_trip(method("hisup/w48"), terrace())) == 1


@pytest.mark.parametrize("polygons", [plans(), terrace()], ids=["plans", "terrace"])
def test_the_bundled_config_gives_back_the_true_polygons_to_half_a_pixel(polygons):
    found = round_trip(method("hisup/outlines"), polygons)
    assert_same(found, polygons, 0.75)
    assert_clean(found)
    assert best_ious(polygons, found).min() > 0.97


def test_a_whole_town_survives_the_round_trip(town):
    chosen = method("hisup/outlines")
    (buildings,) = chosen.decode(perfect_outputs(chosen.targets(town)))
    houses = [polygon for polygon in town.polygons if polygon.area * town.gsd**2 >= 20]
    assert np.mean(best_ious(houses, [building.outline for building in buildings]) > 0.85) >= 0.95


def test_corners_of_courtyards_are_concave():
    kinds = targets(example(plans()), stride=4)["vertices"]
    assert ((kinds == CONVEX).sum(), (kinds == CONCAVE).sum()) == (4 + 5 + 4, 1 + 4)


def test_the_attraction_field_points_to_the_nearest_wall():
    field = attraction_field(edges(plans()), (160, 160))
    centres = np.stack(np.mgrid[:160, :160][::-1], axis=-1) + 0.5
    walls = shapely.union_all(shapely.boundary(plans()))
    assert shapely.distance(shapely.points((centres + field)[::3, ::3]), walls).max() < 1e-3
    excess = np.linalg.norm(field, axis=-1)[::3, ::3] - shapely.distance(shapely.points(centres[::3, ::3]), walls)
    assert excess.max() < 1.5
    assert np.mean(excess < 1e-3) > 0.95


def test_the_loss_has_the_authors_weights():
    chosen = method("hisup/w48")
    drawn = chosen.targets(example([shapely.box(16, 16, 32, 32), shapely.box(64, 64, 128, 128)]))
    batch = {name: array[None] for name, array in drawn.items()}
    perfect = perfect_outputs(drawn)
    assert chosen.loss(perfect, batch)[0] == pytest.approx(0, abs=1e-4)

    unsure = {name: jnp.zeros_like(x) for name, x in perfect.items()} | {"field": perfect["field"] + 2}
    # Every vertex is at a cell's corner, half a cell from its centre.
    assert chosen.loss(unsure, batch)[0] == pytest.approx(2 * math.log(2) + 8 * math.log(3) + 0.25 / 2 + 0.2, rel=1e-5)
    # With the same loss in every cell, the small building's share is its share of the cells in and beside them.
    _, terms = chosen.loss(unsure | {"offsets": perfect["offsets"]}, batch)
    assert terms["small_ratio"] == pytest.approx(6**2 / (6**2 + 18**2), rel=1e-4)


@pytest.mark.parametrize("config", ["hisup/w48", "hisup/outlines"])
def test_nodata_and_empty_images_give_no_gradient(config):
    chosen = method(config)
    drawn = chosen.targets(Example(np.zeros((32, 32, 3), np.uint8), 0.3, valid=np.zeros((32, 32), bool), polygons=()))
    outputs = jax.tree.map(jnp.ones_like, perfect_outputs(drawn))
    gradients = jax.jit(jax.grad(lambda x: chosen.loss(x, {k: v[None] for k, v in drawn.items()})[0]))(outputs)
    assert all((gradient == 0).all() for gradient in gradients.values())


def test_nodata_is_filled_with_a_reflection():
    image = np.arange(6 * 5 * 3, dtype=np.uint8).reshape(6, 5, 3)
    padding = (3, 2), (0, 4)
    filled = mirror_into_nodata(np.pad(image, (*padding, (0, 0))), np.pad(np.ones((6, 5), bool), padding))
    np.testing.assert_array_equal(filled, np.pad(image, (*padding, (0, 0)), "reflect"))
