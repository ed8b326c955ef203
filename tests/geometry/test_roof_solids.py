"""Shaped roofs, against volumes worked out by hand and against trimesh."""

import numpy as np
import pytest
import shapely
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st

from roofjax.geometry.polygons import edges
from roofjax.geometry.roof_planes import fit_plane
from roofjax.geometry.roof_plans import tile_outline
from roofjax.geometry.roof_solids import FitError, fit_solid, point_sampler
from roofjax.geometry.solids import ROOF, STEP, WALL
from roofjax.mapping.city import shaped_object

HOUSE = shapely.box(0, 0, 12, 8)
RIDGE = np.array([[[0, 4], [12, 4]]], float)
HIPS = np.array([[[0, 0], [4, 4]], [[0, 8], [4, 4]], [[4, 4], [8, 4]], [[8, 4], [12, 0]], [[8, 4], [12, 8]]], float)
CROSS = np.array([[[0, 4], [12, 4]], [[6, 0], [6, 8]]], float)


def gable(x, y):
    return 8 - 0.75 * np.abs(y - 4)


def hipped(x, y):
    return 5 + 0.75 * np.minimum(np.minimum(x, 12 - x), np.minimum(y, 8 - y))


def fitted(surface, lines, outline=HOUSE, noise=0.0, snap=0.7):
    x, y = np.mgrid[0.125:12:0.25, 0.125:8:0.25].reshape(2, -1)
    points = np.column_stack([x, y, np.random.default_rng(0).normal(surface(x, y), noise)])
    return fit_solid(outline, lines, point_sampler(points, 0.3), 0.0, snap=snap)


def volume(solid):
    mesh = trimesh.Trimesh(solid.vertices * STEP, solid.triangles(), process=False)
    assert mesh.is_volume
    return mesh.volume


@pytest.mark.parametrize(
    ("surface", "lines", "faces", "walls", "expected"),
    [
        (gable, RIDGE, 2, 6, 12 * 8 * 5 + 12 * 8 * 3 / 2),
        (hipped, HIPS, 4, 4, 12 * 8 * 5 + 4 * 8 * 3 / 2 + 8 * 8 * 3 / 3),
        (lambda x, y: np.where(y < 4, 3.0, 7.0), RIDGE, 2, 7, 12 * 4 * (3 + 7)),
        (lambda x, y: 3 + x / 4, np.zeros((0, 2, 2)), 1, 4, 12 * 8 * 4.5),
    ],
    ids=["gable", "hipped", "step", "shed"],
)
def test_roofs_meet_at_ridges_and_step_where_they_differ(surface, lines, faces, walls, expected):
    fit = fitted(surface, lines, noise=0.1)
    assert (fit.solid.kinds.count(ROOF), fit.solid.kinds.count(WALL)) == (faces, walls)
    assert volume(fit.solid) == pytest.approx(expected, rel=3e-3)
    assert fit.rmse == pytest.approx(0.1, abs=0.01)


def test_a_ridge_drawn_in_the_wrong_place_moves_to_where_the_planes_meet():
    corners = fitted(gable, RIDGE + np.array([0, 0.4])).solid.vertices * STEP
    assert corners[corners[:, 2] > 7, 1:] == pytest.approx(np.array([[4, 8], [4, 8]]), abs=0.02)


def test_faces_that_cross_in_height_or_alternate_round_a_corner_still_close():
    crossing = fitted(lambda x, y: np.where(y < 4, 3 + x / 3, 7 - x / 3), RIDGE)
    assert volume(crossing.solid) == pytest.approx(12 * 8 * 5, rel=1e-3)
    chequered = fitted(lambda x, y: np.where((x < 6) == (y < 4), 3.0, 7.0), CROSS)
    assert volume(chequered.solid) == pytest.approx(12 * 8 * 5, rel=1e-3)


def test_a_courtyard_stays_open():
    solid = fitted(lambda x, y: 5 + 0 * x, RIDGE, HOUSE - shapely.box(4, 2, 8, 6)).solid
    assert volume(solid) == pytest.approx((12 * 8 - 16) * 5, rel=1e-3)


def test_faces_carry_slope_azimuth_and_true_area():
    faces = shaped_object("a", fitted(gable, RIDGE).solid, {}, None).surfaces.values()
    assert sorted((f["azimuth_deg"], f["slope_deg"], f["area_m2"]) for f in faces) == [(0, 36.9, 60), (180, 36.9, 60)]


def test_a_plane_ignores_a_tree_over_a_third_of_it():
    x, y = np.random.default_rng(0).uniform(0, 9, (2, 400))
    plane, weights = fit_plane(np.column_stack([x, y, 0.5 * x - 0.2 * y + 4 + (x < 3) * (2 + y % 1)]))
    assert plane == pytest.approx([0.5, -0.2, 4], abs=1e-3)
    assert not weights[x < 3].any()


def test_heights_that_no_planes_explain_are_refused():
    with pytest.raises(FitError, match="do not fit"):
        fitted(gable, np.zeros((0, 2, 2)))


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.tuples(*[st.floats(-1, 13), st.floats(-1, 9)] * 2), max_size=8))
def test_any_lines_tile_the_outline_and_give_a_closed_solid_or_a_reason(lines):
    segments = np.reshape(lines, (-1, 2, 2))
    faces = tile_outline(HOUSE, np.vstack([segments, edges([HOUSE])]), 0.7)
    assert shapely.area(faces).sum() == pytest.approx(96, abs=0.05)
    assert shapely.union_all(faces).symmetric_difference(HOUSE).area < 0.05
    try:
        assert volume(fitted(hipped, np.vstack([HIPS, segments])).solid) == pytest.approx(592, rel=0.05)
    except FitError as error:
        assert str(error)
