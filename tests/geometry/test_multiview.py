"""Cameras and triangulation."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from samples import hipped_roof
from scipy.spatial.transform import Rotation

from roofjax.geometry import Camera, RoofGraph
from roofjax.geometry.cameras import rotation_from_opk
from roofjax.geometry.multiview import dlt, triangulate_graphs, triangulate_points

NORTH = np.array([650_000, 7_700_000, 0.0])
EDGES = hipped_roof().edges
CORNERS = np.column_stack([hipped_roof().corners / 8, [5, 5, 5, 5, 8, 8]]) + NORTH
CAMERAS = [
    Camera.pinhole(NORTH + np.array([90 * (i % 2), 300 * i, 2500]), (0.3, -0.2, 7 * i), 25_000, (26_460, 17_004))
    for i in range(-2, 3)
]
BENT = Camera.pinhole((0, 0, 100), (10, -20, 30), 900, (1200, 800))._replace(
    distortion=np.array([-0.2, 0.05, 0.002, -0.001, 0.01])
)


def test_angles_turn_about_x_then_y_then_z():
    angles = np.random.default_rng(0).uniform(-180, 180, (4, 3))
    assert rotation_from_opk(angles) == pytest.approx(Rotation.from_euler("XYZ", angles, degrees=True).as_matrix())


def test_a_level_camera_has_north_up_and_browns_distortion():
    level = Camera.pinhole((10, 20, 100), (0, 0, 0), 1000, (800, 600))
    assert level.project(np.array([20, 40, 0])) == pytest.approx([500, 100])
    # At x = 0.1 and y = -0.2, r² is 0.05.
    bent = level._replace(distortion=np.array([1, 0, 0.1, 0, 0]))
    assert bent.project(np.array([20, 40, 0])) == pytest.approx([400 + 105 - 4, 300 - 210 + 13])
    assert level.sees(np.array([[20, 40, 0], [20, 40, 200], [90, 20, 0]])).tolist() == [True, False, False]


def test_back_projection_undoes_projection():
    pixels = np.random.default_rng(0).uniform(0, (1200, 800), (50, 2))
    assert BENT.project(BENT.back_project(pixels, 12.0)) == pytest.approx(pixels, abs=1e-3)


def test_recentred_cameras_work_under_jit_and_have_gradients():
    cameras, points = Camera.stack(CAMERAS), CORNERS[:, None]
    local, near = jax.tree.map(jnp.asarray, cameras.recentred(NORTH)), jnp.asarray(points - NORTH)
    assert jax.jit(Camera.project)(local, near) == pytest.approx(cameras.project(points), abs=0.01)
    point = np.array([20.0, 10, 5])
    differences = [(BENT.project(point + 1e-4 * axis) - BENT.project(point)) / 1e-4 for axis in np.eye(3)]
    assert pytest.approx(np.array(differences), abs=1e-2) == jax.jacobian(BENT.project)(jnp.asarray(point)).T
    slope = jax.grad(lambda z: BENT.back_project(jnp.array([100.0, 200.0]), z)[2])(3.0)
    assert slope == pytest.approx(1)


def test_exact_pixels_give_points_within_a_micrometre_far_north():
    cameras = Camera.stack(CAMERAS)
    pixels = cameras.project(CORNERS[:, None])
    pixels[0, 2:] = np.nan
    assert dlt(cameras, pixels) == pytest.approx(CORNERS, abs=1e-6)
    assert triangulate_points(cameras, pixels)[0] == pytest.approx(CORNERS, abs=1e-6)


def views(damage):
    """Shuffled, noisy graphs. With `damage`, each lacks another corner, and has a false one."""
    rng, graphs = np.random.default_rng(1), []
    for lost, camera in enumerate(CAMERAS):
        corners = rng.normal(camera.project(CORNERS), 0.5)
        if damage:
            corners[lost] = corners.mean(0) + rng.uniform(-60, 60, 2)
        order = rng.permutation(len(corners))
        graphs.append(RoofGraph(corners[order], np.argsort(order)[EDGES]))
    return graphs


@pytest.mark.parametrize(("damage", "strict"), [(True, False), (False, False), (False, True)])
def test_graphs_are_matched_whatever_their_order_and_faults(damage, strict):
    found = triangulate_graphs(CAMERAS, views(damage), strict=strict)
    distances = np.linalg.norm(found.corners[:, None] - CORNERS, axis=-1)
    names = distances.argmin(1)
    assert sorted(names) == list(range(6))
    assert distances.min(1).max() < 0.5
    assert set(map(frozenset, names[found.edges].tolist())) == set(map(frozenset, EDGES.tolist()))
    assert found.views.tolist() == [4 if damage and name < 5 else 5 for name in names]
    assert 0.2 < found.residuals.mean() < 1


def test_the_strict_rule_gives_nothing_unless_two_graphs_are_identical():
    assert not len(triangulate_graphs(CAMERAS, views(True), strict=True).corners)


def test_empty_graphs_give_an_empty_roof():
    found = triangulate_graphs(CAMERAS[:2], [RoofGraph(np.zeros(0), np.zeros(0))] * 2)
    assert (found.corners.shape, found.edges.shape) == ((0, 3), (0, 2))
