import jax
import numpy as np
import pytest
import shapely
from samples import assert_same, plans

from roofjax.data import Example
from roofjax.geometry.pixels import draw
from roofjax.methods import build_method
from roofjax.methods.centripetal import shifts
from roofjax.methods.centripetal.model import Decoupling
from roofjax.methods.models import variable_shapes
from roofjax.training import load_config
from roofjax.training.configs import plain

IMAGE = np.zeros((160, 160, 3), np.uint8)


def method(**changes):
    return build_method(plain(load_config("centripetal/unet", changes)))


def example():
    """Three flat roofs, and a tree that is no building."""
    heights = np.array([0, 4.5, 12, 7.25], np.float32)[draw(plans(), (160, 160))]
    heights[145:, :15] = 15
    return Example(IMAGE, 0.3, polygons=plans(), heights=heights)


def test_the_visual_centre_is_inside_where_the_centroid_is_not():
    ring = shapely.box(0, 0, 60, 60) - shapely.box(4, 4, 40, 56)
    (centre,) = shapely.points(shifts.visual_centres(np.array([ring])))
    assert not ring.contains(ring.centroid)
    assert ring.contains(centre)
    assert centre.distance(ring.boundary) == pytest.approx(10, abs=0.5)


def test_shifts_point_to_the_centre_and_are_zero_elsewhere():
    square = shapely.box(10, 20, 30, 40)
    heights = np.full((160, 160), 6, np.float32)
    heights[20, 10:12] = np.nan
    targets = shifts.targets(Example(IMAGE, 0.3, polygons=(square, shapely.box(150, 0, 160, 9)), heights=heights))
    assert targets["shifts"][22, 27] == pytest.approx([20 - 27.5, 30 - 22.5], abs=0.5)
    assert not targets["shifts"][50:].any()
    assert (targets["heights"][22, 27], targets["heights"][50:].any(), (~targets["known"]).sum()) == (6, False, 2)
    assert targets["corners"].sum() == 4 + 1


def test_decoding_the_true_targets_gives_the_true_outlines_and_heights():
    targets = method().targets(example())
    outputs = {"heights": targets["heights"], "shifts": targets["shifts"], "corners": 40.0 * targets["corners"] - 20}
    (found,) = method().decode({name: array[None] for name, array in outputs.items()})
    # Corners are whole pixels.
    assert_same([building.outline for building in found], plans(), tolerance=0.71)
    found.sort(key=lambda building: building.outline.area)
    assert [building.attributes["height_m"] for building in found] == [4.5, 12, 7.25]
    assert [len(shapely.get_coordinates(building.outline)) for building in found] == [5, 7, 10]
    outputs["heights"] = np.maximum(targets["heights"], 0.5)
    pixels = method().pixel_heights({name: array[None] for name, array in outputs.items()})[0]
    assert (pixels == targets["heights"]).mean() > 0.99


def test_the_instance_height_is_that_at_the_voted_centre():
    labels, heights = np.ones((1, 5), int), np.array([[3, 4, 5, 9, 7.0]])
    votes = np.stack([3.5 - (np.arange(5) + 0.5) + [1, -1, 0, 0.4, -0.4], np.zeros(5)], axis=-1)[None]
    np.testing.assert_array_equal(shifts.instance_heights(labels, 2, votes, heights), [9, np.nan])


def test_the_loss_has_the_papers_weights():
    batch = {name: x[None] for name, x in (method().targets(example()) | {"valid": IMAGE[..., 0] == 0}).items()}
    outputs = {"heights": batch["heights"] + 3, "shifts": batch["shifts"] + 0.5, "corners": 0.0 * batch["heights"]}
    terms = method().loss(outputs, batch)[1]
    assert terms == pytest.approx({"heights": 0.1 * 2.5, "shifts": 0.1 * 2 * 0.125, "corners": np.log(2)}, rel=1e-3)


def test_decoupling_leaves_only_the_edges_that_the_flow_crosses():
    step = np.zeros((1, 8, 8, 1), np.float32)
    step[:, :, 2:5] = 6
    variables = jax.tree.map(
        lambda x: np.zeros(x.shape, np.float32), jax.eval_shape(Decoupling().init, jax.random.key(0), step)
    )
    variables["params"]["flow"]["bias"][:] = 1, 0
    assert jax.jit(Decoupling().apply)(variables, step)[0, 3, :, 0].tolist() == [0, -6, 0, 0, 6, 0, 0, 0]


def test_the_network_is_a_u_net_and_each_ablation_removes_its_part():
    whole = variable_shapes(method())
    kernels = {path: x.size for path, x in whole.items() if path.endswith("kernel")}
    # The kernels of the usual padded U-Net for RGB, without its last layer.
    assert sum(size for path, size in kernels.items() if "/backbone/" in path or "/up" in path) == 31_024_832
    assert whole["params/shift/kernel"].shape == (1, 1, 64, 3)
    assert variable_shapes(method(**{"model.planar": False}))["params/shift/kernel"].shape[-1] == 1
    assert {path.split("/")[1] for path in whole.keys() - variable_shapes(method(**{"model.decoupling": False}))} == {
        "decoupling"
    }
