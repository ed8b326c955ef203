import itertools

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pycocotools import mask as coco_mask
from samples import area_iou, assert_clean, assert_same, best_ious, plans
from scipy import ndimage

from roofjax.geometry.pixels import draw
from roofjax.geometry.polygonize import OutlineMaps, Polygonizer
from roofjax.geometry.polygons import count_vertices
from roofjax.geometry.run_lengths import encode_runs
from roofjax.geometry.stitching import MARGIN, stitch

SEEDED = settings(max_examples=60, deadline=None, derandomize=True, database=None)
POLYGONIZERS = st.sampled_from(
    [
        Polygonizer(min_hole=0),
        Polygonizer(min_hole=0, tolerance=1.0),
        Polygonizer(min_hole=0, min_core=6, wall_price=12.0),
    ]
)
TILES = st.tuples(st.integers(3, 50), st.integers(3, 50))


@st.composite
def maps(draw_):
    """Anything from pixel noise to blobs, with borders and vertices anywhere."""
    shape = draw_(st.tuples(st.integers(1, 48), st.integers(1, 48)))
    rng = np.random.default_rng(draw_(st.integers(0, 2**32 - 1)))

    def field():
        if draw_(st.integers(0, 3)) == 0:
            return draw_(arrays(bool, shape)).astype(np.float32)
        smooth = ndimage.gaussian_filter(rng.normal(size=shape), draw_(st.sampled_from([0, 1, 2, 4])))
        return (smooth > np.quantile(smooth, draw_(st.floats(0, 1)))).astype(np.float32)

    return OutlineMaps(field(), field(), rng.uniform(0, shape[::-1], (draw_(st.integers(0, 30)), 2)))


def blocks(polygonizer, whole, tile):
    building, border = (np.pad(x, (MARGIN, MARGIN + max(tile))) for x in (whole.building, whole.border))
    for row, column in itertools.product(*map(range, (0, 0), whole.building.shape, tile)):
        window = np.s_[row : row + tile[0] + 2 * MARGIN, column : column + tile[1] + 2 * MARGIN]
        if building[window].any():
            part = OutlineMaps(building[window], border[window], whole.vertices - (column - MARGIN, row - MARGIN))
            yield polygonizer.block(part, (row, column), MARGIN)


def regions(found, min_core):
    return [region.outline for _, row in stitch((part.block for part in found), min_core=min_core) for region in row]


@SEEDED
@given(maps(), TILES, st.sampled_from([0, 6]))
def test_stitched_regions_are_exactly_those_of_the_whole_mask(whole, tile, min_core):
    tiled = regions(blocks(Polygonizer(), whole, tile), min_core)
    assert_clean(tiled)
    assert sum(region.area for region in tiled) == whole.building.sum()
    np.testing.assert_array_equal(draw(tiled, whole.building.shape) > 0, whole.building > 0)
    assert sorted(shapely.to_wkt(tiled)) == sorted(shapely.to_wkt(regions([Polygonizer().block(whole)], min_core)))


@SEEDED
@given(maps(), TILES, POLYGONIZERS)
def test_polygons_are_valid_apart_and_keep_the_area_in_any_tiling(whole, tile, polygonizer):
    shape = whole.building.shape
    outlines = [b.outline for b in polygonizer.assemble(blocks(polygonizer, whole, tile), shape)]
    assert_clean(outlines)
    assert all(shapely.box(0, 0, shape[1], shape[0]).covers(outline) for outline in outlines)
    area, pixels = sum(outline.area for outline in outlines), whole.building.sum()
    if polygonizer.wall_price:
        # Straightening moves walls, so the area is kept to within half a pixel along their length.
        walls = sum(region.length for region in regions([polygonizer.block(whole)], polygonizer.min_core))
        assert abs(area - pixels) <= walls / 2
    else:
        # Snapping follows the vertices, which are random here. An IoU of 0.6 with the region is all that it promises.
        assert 0.6 * pixels - 1e-6 <= area <= pixels / 0.6
    untiled = [building.outline for building in polygonizer(whole)]
    if outlines or untiled:
        assert_same(outlines, untiled, 1e-2)
    settled = polygonizer.assemble(map(polygonizer.settled, blocks(polygonizer, whole, tile)), shape)
    assert len(settled) == len(outlines)
    assert all(b.outline.equals_exact(outline, 1e-6) for b, outline in zip(settled, outlines, strict=True))


@SEEDED
@given(maps(), maps(), TILES)
def test_blocks_that_disagree_about_their_margins_still_give_clean_polygons(first, second, tile):
    shape = first.building.shape
    other = OutlineMaps(np.resize(second.building, shape), np.resize(second.border, shape))
    views = [{part.block.window: part for part in blocks(Polygonizer(), m, tile)} for m in (first, other)]
    windows = sorted(views[0].keys() & views[1].keys())
    mixed = [views[i % 2][window] for i, window in enumerate(windows)]
    assert_clean(regions(mixed, 6))
    assert sum(r.area for r in regions(mixed, 6)) == sum(
        r.outline.area for b in mixed for r in b.block.regions.values()
    )
    assert_clean(building.outline for building in Polygonizer(wall_price=12.0).assemble(mixed, shape))


def test_a_building_across_many_tiles_comes_out_once_with_its_courtyard():
    ring = shapely.box(5, 5, 195, 195) - shapely.box(20, 20, 180, 180)
    whole = OutlineMaps(draw([ring], (200, 200)) * 0.8, np.zeros((200, 200)))
    polygonizer = Polygonizer(wall_price=12.0)
    (building,) = polygonizer.assemble(blocks(polygonizer, whole, (32, 32)), (200, 200))
    assert_same([building.outline], [ring], 0.05)
    assert building.score == pytest.approx(0.8)


def test_buildings_stream_out_row_by_row_and_are_those_of_the_whole():
    rng = np.random.default_rng(0)
    building, border = (ndimage.gaussian_filter(rng.normal(size=(900, 150)), sigma) for sigma in (5, 2))
    whole, polygonizer = OutlineMaps(1.0 * (building > 0.03), 1.0 * (border > 0.1)), Polygonizer(wall_price=12.0)
    rows = list(polygonizer.stream(map(polygonizer.settled, blocks(polygonizer, whole, (128, 128))), (900, 150)))
    streamed = [building.outline for row in rows for building in row]
    assert len(rows[-1]) < len(streamed) / 2
    assert_clean(streamed)
    assert_same(streamed, [building.outline for building in polygonizer(whole)], 1e-6)


def test_fitted_walls_are_square_and_few():
    found = [b.outline for b in Polygonizer(wall_price=12.0)(OutlineMaps(draw(plans(), (160, 160)).clip(0, 1)))]
    assert sorted(count_vertices(found)) == [4, 6, 8]
    assert best_ious(plans(), found).min() > 0.98
    for polygon in found:
        steps = np.diff(polygon.exterior.coords, axis=0)
        np.testing.assert_allclose((steps * np.roll(steps, 1, axis=0)).sum(1), 0, atol=1e-6)


@pytest.mark.parametrize(
    "shape", [shapely.Point(60, 60).buffer(40), shapely.Polygon([(10, 10), (110, 10), (70, 70), (10, 70)])]
)
def test_round_and_oblique_buildings_are_not_forced_square(shape):
    (building,) = Polygonizer(wall_price=12.0)(OutlineMaps(draw([shape], (120, 120))))
    assert area_iou([building.outline], [shape]) > 0.96


def test_unsure_buildings_can_be_dropped():
    probability = np.array([0, 0.6, 0.9, 0.6])[draw(plans(), (160, 160))]
    assert [building.score for building in Polygonizer(min_score=0.7)(OutlineMaps(probability))] == pytest.approx([0.9])


def test_small_holes_are_filled():
    pierced = shapely.box(0, 0, 40, 40) - shapely.box(5, 5, 12, 12) - shapely.box(20, 20, 30, 25)
    (building,) = Polygonizer(wall_price=12.0)(OutlineMaps(draw([pierced], (40, 40))))
    assert [shapely.Polygon(ring).area for ring in building.outline.interiors] == pytest.approx([50], abs=2)


def test_a_missed_vertex_is_cut_off_as_in_the_paper_unless_a_tolerance_is_set():
    house = shapely.Polygon([(10, 10), (50, 10), (50, 40), (30, 52), (10, 40)])
    seen = OutlineMaps(draw([house], (64, 64)), vertices=np.array([(10, 10), (50, 10), (50, 40), (10, 40)], float))
    assert_same([Polygonizer()(seen)[0].outline], [shapely.box(10, 10, 50, 40)])
    assert_same([Polygonizer(tolerance=2.0)(seen)[0].outline], [house], 1.0)


@SEEDED
@given(arrays(bool, (4, 3)), st.sampled_from([(4, 3), (4, 7), (9, 5)]), st.booleans())
def test_run_lengths_equal_pycocotools(patch, shape, at_end):
    top, left = (shape[0] - 4, shape[1] - 3) if at_end else (0, 0)
    full = np.zeros(shape, np.uint8, order="F")
    full[top : top + 4, left : left + 3] = patch
    assert encode_runs(patch, (top, left), shape)["counts"] == coco_mask.encode(full)["counts"]
