import itertools

import numpy as np
import pytest
import shapely
from shapely import Polygon

from roofjax.data.towns import LandCover, PlanKind, RoofKind, generate_town
from roofjax.data.towns.frames import Frame
from roofjax.data.towns.render import _unshadowed
from roofjax.data.towns.roofs import make_building
from roofjax.errors import InputError


@pytest.fixture(scope="module")
def towns():
    return [generate_town(seed, (224, 288), 0.5) for seed in range(6)]


def pixel_centres(example):
    rows, columns = np.indices(example.shape)
    return columns + 0.5, rows + 0.5


def fit_plane(ring):
    return np.linalg.lstsq(np.column_stack([ring[:, :2], np.ones(len(ring))]), ring[:, 2])[0]


def neighbours(polygons):
    polygons = np.array(polygons)
    i, j = shapely.STRtree(polygons).query(polygons, "intersects")
    return polygons[i[i < j]], polygons[j[i < j]]


def test_the_seed_alone_decides_the_town():
    first, other, again = (generate_town(seed, (128, 128)).example for seed in (3, 4, 3))
    for field in ("image", "heights", "classes", "boxes"):
        np.testing.assert_array_equal(getattr(first, field), getattr(again, field))
    np.testing.assert_array_equal(first.roof.corners, again.roof.corners)
    assert first.polygons == again.polygons
    assert first.name == "generated-3"
    assert (first.image != other.image).mean() > 0.9


@pytest.mark.parametrize(("shape", "gsd"), [((64, 64), 0.1), ((65, 130), 1.0), ((200, 64), 0.1), ((16, 16), 0.05)])
def test_every_label_is_there_at_any_size(shape, gsd):
    for seed in range(3):
        example = generate_town(seed, shape, gsd).example
        assert (example.image.shape, example.image.dtype) == ((*shape, 3), np.uint8)
        assert (example.heights.shape, example.heights.dtype) == (shape, np.float32)
        assert (example.classes.shape, example.classes.dtype) == (shape, np.uint8)
        assert example.boxes.shape == (len(example.polygons), 4)
        assert example.roof.corners.shape[1] == example.roof.edges.shape[1] == 2
        assert example.heights.min() >= 0
        assert example.gsd == gsd


def test_a_small_town_holds_several_buildings():
    assert all(len(generate_town(seed, (256, 256)).buildings) >= 3 for seed in range(6))


def test_polygons_are_the_outlines_in_pixels_clipped_and_without_redundant_vertices(towns):
    for town in towns:
        view = shapely.box(0, 0, 288, 224)
        outlines = shapely.transform([building.outline for building in town.buildings], lambda xy: xy / 0.5)
        assert shapely.intersects(outlines, view).all()
        expected = shapely.union_all(outlines).intersection(view)
        assert shapely.union_all(town.example.polygons).symmetric_difference(expected).area < 1e-6
        for polygon, box in zip(town.example.polygons, town.example.boxes, strict=True):
            assert isinstance(polygon, Polygon) and polygon.is_valid and view.covers(polygon)
            assert tuple(box) == polygon.bounds
            for ring in (polygon.exterior, *polygon.interiors):
                steps = np.diff(np.array(ring.coords) @ [1, 1j])
                assert np.abs(np.sin(np.angle(steps / np.roll(steps, 1)))).min() > 1e-4


def test_terraces_share_walls_and_nothing_overlaps(towns):
    shared_walls = 0
    for town in towns:
        a, b = neighbours([building.outline for building in town.buildings])
        assert shapely.touches(a, b).all()
        shared_walls += (shapely.length(shapely.intersection(a, b)) > 7).sum()
        assert shapely.area(shapely.intersection(*neighbours(town.example.polygons))).sum() < 1e-9
    assert shared_walls > 20


def test_faces_are_planar_and_tile_the_outline(towns):
    for building in itertools.chain.from_iterable(town.buildings for town in towns):
        polygons = [face.polygon for face in building.faces]
        assert shapely.is_valid(polygons).all()
        assert shapely.union_all(polygons).equals(building.outline)
        assert shapely.area(polygons).sum() == pytest.approx(building.outline.area)
        for face in building.faces:
            points = np.vstack([face.ring, *face.holes])
            a, b, c = face.plane
            np.testing.assert_allclose(points[:, :2] @ (a, b) + c, points[:, 2], atol=1e-9)
            assert face.polygon.exterior.is_ccw


@pytest.mark.parametrize(
    ("plan", "wings", "corners"),
    [(PlanKind.RECTANGLE, 1, 4), (PlanKind.L, 2, 6), (PlanKind.U, 3, 8), (PlanKind.COURTYARD, 4, 4)],
)
@pytest.mark.parametrize("roof", [RoofKind.GABLED, RoofKind.HIPPED])
def test_pitched_roofs_are_continuous_and_drain_outwards(plan, wings, corners, roof):
    building = make_building(np.random.default_rng(0), Frame.at(5, 7, 0.6), (0, 0, 30, 20), plan, roof, 6.0)
    hipped_ends = 2 if roof is RoofKind.HIPPED and plan is not PlanKind.COURTYARD else 0
    assert len(building.faces) == 2 * wings + hipped_ends
    assert len(building.outline.exterior.coords) - 1 == corners
    points = np.vstack([face.ring for face in building.faces])
    assert len(np.unique(points, axis=0)) == len(np.unique(points[:, :2], axis=0))
    for face in building.faces:
        eaves = face.ring[face.ring[:, 2] == 6.0, :2]
        assert face.ring[:, 2].min() == 6.0 < face.ring[:, 2].max()
        assert building.outline.boundary.covers(shapely.LineString(eaves))


def test_heights_lie_on_the_roof_planes(towns):
    for town in towns[:3]:
        example = town.example
        x, y = (axis * example.gsd for axis in pixel_centres(example))
        roofed, leafy = example.classes == LandCover.BUILDING, example.classes == LandCover.TREE
        expected = np.zeros(example.shape)
        for face in itertools.chain.from_iterable(building.faces for building in town.buildings):
            x0, y0, x1, y1 = (max(int(side / example.gsd), 0) for side in face.polygon.bounds)
            window = np.s_[y0 : y1 + 1, x0 : x1 + 1]
            a, b, c = fit_plane(face.ring)
            inside = shapely.contains_xy(face.polygon, x[window], y[window])
            np.copyto(expected[window], a * x[window] + b * y[window] + c, where=inside)
        known = roofed & (expected > 0)
        assert known.sum() > 0.97 * roofed.sum()
        np.testing.assert_allclose(example.heights[known], expected[known], atol=1e-4)
        assert (example.heights[leafy] > expected[leafy]).all()
        assert not example.heights[np.isin(example.classes, [LandCover.BARE_SOIL, LandCover.WATER])].any()


def test_classes_agree_with_the_outlines(towns):
    for town in towns:
        example, built = town.example, shapely.union_all(town.example.polygons)
        x, y = pixel_centres(example)
        assert shapely.intersects_xy(built, x, y)[example.classes == LandCover.BUILDING].all()
        inside = example.classes[shapely.contains_xy(built, x, y)]
        assert set(np.unique(inside)) <= {LandCover.BUILDING, LandCover.TREE}
        assert (inside == LandCover.TREE).mean() < 0.03


def test_the_roof_graph_is_planar_and_encloses_each_face(towns):
    for town in towns:
        graph, view = town.example.roof, shapely.box(0, 0, 288, 224)
        assert len(np.unique(graph.corners.round(6), axis=0)) == len(graph.corners)
        assert len(np.unique(np.sort(graph.edges), axis=0)) == len(graph.edges)
        assert np.bincount(graph.edges.ravel(), minlength=len(graph.corners)).min() >= 2
        lines = shapely.linestrings(graph.corners[graph.edges])
        assert shapely.multilinestrings(lines).is_simple and shapely.covers(view, lines).all()

        regions = shapely.get_parts(shapely.polygonize(lines))
        built = shapely.union_all(town.example.polygons)
        regions = regions[shapely.contains(built, shapely.point_on_surface(regions))]
        faces = shapely.transform([f.polygon for b in town.buildings for f in b.faces], lambda xy: xy / 0.5)
        areas = shapely.area(shapely.get_parts(shapely.intersection(faces, view)))
        np.testing.assert_allclose(np.sort(shapely.area(regions)), np.sort(areas[areas > 0]), atol=1e-6)


def test_every_kind_occurs(towns):
    buildings = [building for town in towns for building in town.buildings]
    assert {building.plan_kind for building in buildings} == set(PlanKind)
    assert {building.roof_kind for building in buildings} == set(RoofKind)
    assert set(np.unique([town.example.classes for town in towns])) == set(LandCover)
    assert all(len(b.outline.interiors) == (b.plan_kind is PlanKind.COURTYARD) for b in buildings)


@pytest.mark.parametrize("azimuth", np.radians([0, 30, 100, 160, 215, 290]))
def test_a_shadow_falls_away_from_the_sun_and_is_as_long_as_its_mast_at_45_degrees(azimuth):
    heights = np.zeros((301, 301), np.float32)
    heights[150, 150] = 12
    towards = np.array([np.cos(azimuth), np.sin(azimuth)])
    lit = _unshadowed(heights, 0.1, (*(towards / 2**0.5).tolist(), 2**-0.5))
    offsets = (np.argwhere(lit < 0.5)[:, ::-1] - 150) * 0.1
    np.testing.assert_allclose(offsets[np.hypot(*offsets.T).argmax()], -12 * towards, atol=0.35)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((-1,), "seed"),
        ((1.5,), "seed"),
        ((0, 512), "shape"),
        ((0, (0, 64)), "shape"),
        ((0, (64, 64, 3)), "shape"),
        ((0, (64.5, 64)), "shape"),
        ((0, (64, 64), 0), "gsd"),
        ((0, (64, 64), float("nan")), "gsd"),
        ((0, (64, 64), "0.3"), "gsd"),
        ((0, (4096, 64), 2), "across"),
    ],
)
def test_bad_arguments_get_one_line(arguments, cause):
    with pytest.raises(InputError, match=cause) as error:
        generate_town(*arguments)
    assert "\n" not in str(error.value)


def test_outskirts_have_more_paving_and_fewer_buildings():
    def counts(outskirts):
        towns = [generate_town(seed, (256, 256), outskirts=outskirts).example for seed in range(6)]
        return sum(len(t.polygons) for t in towns), np.mean([t.classes == LandCover.IMPERVIOUS for t in towns])

    (buildings, paving), (town_buildings, town_paving) = counts(True), counts(False)
    assert 0 < buildings < town_buildings / 2
    assert paving > 1.3 * town_paving
