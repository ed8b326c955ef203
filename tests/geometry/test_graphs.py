import numpy as np
import shapely

from roofjax.geometry import RoofGraph, faces, merge_corners, outline, split_crossings

SQUARE = [(0, 0), (10, 0), (10, 10), (0, 10)]
RING = [(0, 1), (1, 2), (2, 3), (3, 0)]


def test_near_corners_merge_at_their_mean():
    merged = merge_corners(RoofGraph([*SQUARE, (10, 11)], [*RING, (2, 4), (4, 1)]), 1.0)
    assert merged.corners.tolist() == [[0, 0], [10, 0], [10, 10.5], [0, 10]]
    assert merged.edges.tolist() == [[0, 1], [0, 3], [1, 2], [2, 3]]


def test_crossings_and_junctions_become_corners():
    planar = split_crossings(RoofGraph([*SQUARE, (5, 0), (5, -4)], [*RING, (0, 2), (1, 3), (4, 5), (0, 4)]))
    assert (len(planar.corners), len(planar.edges)) == (7, 10)
    assert np.bincount(planar.edges.ravel())[planar.corners.tolist().index([5, 5])] == 4


def test_faces_ignore_dangling_edges_and_tile_the_outline():
    graph = RoofGraph([*SQUARE, (20, 20)], [*RING, (0, 2), (1, 3), (2, 4), (4, 4)])
    assert shapely.area(faces(graph)).tolist() == [25] * 4
    assert outline(graph).equals(shapely.box(0, 0, 10, 10))


def test_a_detached_ring_is_a_hole_and_a_face():
    graph = RoofGraph([*SQUARE, (2, 2), (4, 2), (4, 4), (2, 4)], [*RING, *np.add(RING, 4)])
    assert sorted(shapely.area(faces(graph))) == [4, 96]


def test_an_empty_graph():
    empty = split_crossings(merge_corners(RoofGraph([], []), 1))
    assert (empty.corners.shape, empty.edges.shape, faces(empty), outline(empty).is_empty) == ((0, 2), (0, 2), [], True)


def test_the_faces_of_a_generated_town_cover_its_buildings(town):
    assert outline(town.roof).symmetric_difference(shapely.union_all(town.polygons)).area < 1e-3
