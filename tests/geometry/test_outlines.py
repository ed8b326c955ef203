"""Polygons from loose edges, from overlapping windows, and from ragged outlines."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import area_iou, assert_clean, plans, terrace

from roofjax.geometry import Building, regularize
from roofjax.geometry.edge_joining import edge_boxes, join_edges, order_edges
from roofjax.geometry.merging import merge_detections
from roofjax.geometry.pixels import draw, trace
from roofjax.geometry.polygons import edges, largest_part


def stairs(*polygons):
    return trace(draw(polygons, (160, 160)))[0]


def test_shuffled_short_edges_join_into_their_polygon():
    ell = plans()[1]
    boxes = edge_boxes(edges([ell.exterior]), 10) * (1, 1, 0.8, 1, 1)
    boxes = np.random.default_rng(0).permutation(np.vstack([boxes, [20, 140, 12, 10, 0]]))
    joined = shapely.Polygon(join_edges(order_edges(boxes, stairs(ell)[0].exterior)))
    assert joined.normalize().equals_exact(ell.normalize(), 1e-6)


def test_parallel_neighbours_are_joined_by_a_step():
    segments = [[(0, 0), (9, 0)], [(11, 4), (20, 4)], [(20, 5), (20, 10)], [(20, 10), (0, 10)], [(0, 10), (0, 0)]]
    assert join_edges(np.array(segments, float)).tolist() == [[9, 0], [11, 4], [20, 4], [20, 10], [0, 10], [0, 0]]


def test_windows_vote_and_the_pieces_of_a_large_building_are_joined():
    house, ghost, hall = shapely.box(0, 0, 10, 10), shapely.box(20, 0, 30, 10), shapely.box(0, 20, 90, 30)
    pieces = [hall & shapely.box(x, 0, x + 60, 99) for x in (-30, 0, 30, 60)] * 2
    found = [Building(outline, 0.8) for outline in [house] * 4 + [ghost] + pieces]
    merged = merge_detections(found, [False] * 5 + [True] * 8, windows=4, min_score=0.5)
    assert [b.outline.equals(true) for b, true in zip(merged, (house, hall), strict=True)] == [True, True]
    assert [b.score for b in merged] == pytest.approx([0.8, 0.8])


@pytest.mark.parametrize("true", plans(), ids=["rectangle", "ell", "courtyard"])
def test_the_regulariser_finds_the_corners_under_a_staircase(true):
    (found,) = regularize(stairs(true), 2.0)
    assert (shapely.get_num_coordinates(found), len(found.interiors)) == (
        shapely.get_num_coordinates(true),
        len(true.interiors),
    )
    assert shapely.hausdorff_distance(found, true) < 0.5
    directions = np.diff(edges([found]), axis=1)[:, 0] @ (1, 1j)
    assert np.exp(4j * np.angle(directions / directions[0])) == pytest.approx(1, abs=1e-6)


def test_a_round_building_stays_round_and_a_slanted_wing_slanted():
    (tank,) = stairs(shapely.Point(80, 80).buffer(30))
    assert regularize([tank], 2.0)[0] == tank
    bent = shapely.LineString([(10, 40), (80, 40), (140, 80)]).buffer(12, cap_style="flat", join_style="mitre")
    assert shapely.hausdorff_distance(regularize(stairs(bent), 2.0)[0], bent) < 1


def test_neighbours_do_not_come_to_overlap():
    found = regularize(stairs(*terrace()), 2.0)
    assert_clean(found)
    assert area_iou(found, terrace()) > 0.97


@settings(deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 40), st.integers(0, 40)), min_size=3, max_size=14), st.floats(0.05, 20))
def test_any_polygon_gives_one_valid_polygon_with_its_holes(points, tolerance):
    if (polygon := largest_part(shapely.Polygon(points))).area:
        (found,) = regularize([polygon], tolerance)
        assert_clean([found])
        assert len(found.interiors) == len(polygon.interiors)
