import collections
import itertools

import numpy as np
import pytest
import shapely
from samples import assert_same_graph, hipped_roof

from roofjax.geometry import RoofGraph, faces, merge_corners, outline, prune, split_crossings
from roofjax.geometry.cleaning import graph_from_lines, graph_from_rings
from roofjax.geometry.edge_selection import EdgeSelector, best_planar_edges
from roofjax.geometry.voting import vote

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


def test_pruning_removes_a_whole_dangling_chain_and_keeps_scores():
    graph = RoofGraph([(20, 20), (30, 30), *SQUARE], [(0, 1), (4, 0), *np.add(RING, 2)], np.arange(6), np.arange(6))
    pruned = prune(graph)
    assert_same_graph(pruned, RoofGraph(SQUARE, RING))
    assert pruned.corner_scores.tolist() == pruned.edge_scores.tolist() == [2, 3, 4, 5]
    assert not len(prune(RoofGraph(SQUARE, RING[:3])).corners)


def test_a_planar_choice_closes_a_face_and_drops_the_weaker_of_two_crossing_edges():
    candidates = RoofGraph(SQUARE, [*RING, (0, 2), (1, 3)], np.ones(4), [0.99, 0.99, 0.99, 0.3, 0.9, 0.6])
    assert_same_graph(EdgeSelector(planar=True)(candidates), RoofGraph(SQUARE, [*RING, (0, 2)]))
    assert_same_graph(EdgeSelector()(candidates), RoofGraph(SQUARE, [*RING[:3], (0, 2), (1, 3)]))


def test_a_planar_choice_keeps_a_chain_or_its_shortcut_but_not_both():
    chain = [(0, 4), (4, 1), *RING[1:]]
    candidates = RoofGraph([*SQUARE, (5, 0.1)], [*chain, (0, 1)], np.ones(5), [0.9] * 6)
    assert_same_graph(EdgeSelector(planar=True)(candidates), RoofGraph(candidates.corners, chain))


@pytest.mark.parametrize("seed", range(3))
def test_the_planar_choice_is_the_best_of_all_subsets(seed):
    rng = np.random.default_rng(seed)
    angles = np.arange(5) * 2 * np.pi / 5
    graph = RoofGraph(np.column_stack([np.cos(angles), np.sin(angles)]), list(itertools.combinations(range(5), 2)))
    gains, lines = rng.normal(0.5, 1, 10), shapely.linestrings(graph.segments)
    subsets = np.array(list(itertools.product([False, True], repeat=10)))
    allowed = [
        chosen
        for chosen in subsets
        if 1 not in np.bincount(graph.edges[chosen].ravel())
        and not shapely.crosses(lines[chosen, None], lines[chosen]).any()
    ]
    assert gains @ best_planar_edges(graph, gains) == pytest.approx((np.array(allowed) @ gains).max())


def test_votes_average_positions_and_count_absence_as_zero():
    first = RoofGraph(SQUARE, RING, np.ones(4), [0.8] * 4)
    second = RoofGraph(np.add([SQUARE[1], SQUARE[0]], (1, 0)), [(0, 1)], np.ones(2), [0.4])
    merged = vote([first, second, RoofGraph([], [])], radius=2)
    assert merged.corners.tolist() == [[0.5, 0], [10.5, 0], [10, 10], [0, 10]]
    assert merged.corner_scores * 3 == pytest.approx([2, 2, 1, 1])
    assert merged.edge_scores * 3 == pytest.approx([1.2, 0.8, 0.8, 0.8])


def test_duplicate_corners_and_faces_are_cleaned_and_counted():
    counts = collections.Counter()
    corners = np.array([*SQUARE, (10, 10), (99, 99)], float)
    graph = graph_from_rings(corners, [[0, 1, 2, 0], [0, 4, 3], [4, 1, 0, 4]], 1.0, counts)
    assert_same_graph(graph, RoofGraph(SQUARE, [*RING, (0, 2)]))
    assert counts == {"duplicate corners merged": 1, "duplicate faces dropped": 1, "corners with no edge dropped": 1}


def test_roughly_drawn_lines_become_the_roof_that_was_meant():
    roof, rng = hipped_roof(), np.random.default_rng(0)
    halved = [half for a, b in roof.segments[:2] for half in ((a, (a + b) / 2), ((a + b) / 2, b))]
    drawn = np.concatenate([roof.segments, roof.segments[:3, ::-1], halved])
    cleaned = graph_from_lines(drawn + rng.uniform(-0.2, 0.2, drawn.shape), 1.0, collections.Counter())
    assert_same_graph(cleaned, roof, 0.4)


@pytest.mark.parametrize("miss", [-0.3, 0, 0.3])
def test_a_ridge_that_stops_short_of_a_wall_or_overshoots_joins_it(miss):
    lines = np.concatenate([RoofGraph(SQUARE, RING).segments, [[(miss, 5), (10 - miss, 5)]]])
    graph = graph_from_lines(lines, 0.5, collections.Counter())
    assert (len(graph.corners), len(graph.edges), len(faces(graph))) == (6, 7, 2)


def test_a_line_that_meets_a_lone_ring_stays_joined_to_it():
    lines = np.concatenate([RoofGraph(SQUARE, RING).segments, [[(5, 0.2), (5, 6)]]])
    graph = graph_from_lines(lines, 0.5, collections.Counter())
    assert sorted(np.bincount(graph.edges.ravel())) == [1, 2, 2, 2, 2, 3]


def test_a_planar_choice_can_be_very_strict():
    candidates = RoofGraph(SQUARE, [*RING, (0, 2)], np.ones(4), [1, 1, 1, 1, 0.998])
    assert_same_graph(EdgeSelector(0.999, planar=True)(candidates), RoofGraph(SQUARE, RING))
