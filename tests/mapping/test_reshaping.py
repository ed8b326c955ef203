import numpy as np
import pyproj
import pytest
import shapely
from pyogrio import raw
from samples import ORIGIN, UTM, assert_clean, assert_same, moved, plans

from roofjax.geometry.pixels import draw, trace
from roofjax.io.grids import reproject
from roofjax.io.layers import read_layer


@pytest.mark.parametrize("crs", [UTM, "EPSG:4326", "EPSG:3857"])
def test_regularize_works_in_metres_and_keeps_attributes_in_any_crs(cli, crs):
    ours, theirs = pyproj.CRS(UTM), pyproj.CRS(crs)
    ragged = [moved(trace(draw([plan], (160, 160)))[0], ORIGIN)[0] for plan in plans()]
    shapes, names = shapely.to_wkb(reproject(np.array(ragged), ours, theirs)), np.array(["a", None, "ç"], object)
    raw.write("in.gpkg", shapes, [names], ["name"], crs=crs, geometry_type="Polygon")
    assert "3 features" in cli.ok("regularize", "in.gpkg", "-o", "out.gpkg", "--tolerance", 0.6)
    layer = read_layer("out.gpkg")
    assert (layer.crs, layer.columns["name"].tolist()) == (theirs, names.tolist())
    assert_same(reproject(layer.polygons, theirs, ours), moved(plans(), ORIGIN), 0.2)
    assert shapely.get_num_coordinates(layer.polygons).tolist() == [5, 7, 10]


def test_regularize_refuses_a_bad_tolerance_and_its_own_input(cli, truth):
    cli.refuses("regularize", truth, "-o", "a.gpkg", "--tolerance", 0, saying=["tolerance", "metres"])
    cli.refuses("regularize", truth, "-o", truth, "--overwrite", saying=[truth.name])


def test_predict_squares_up_what_it_finds(cli, ortho):
    cli.ok("predict", ortho, "-o", "plain.gpkg")
    cli.ok("predict", ortho, "-o", "square.gpkg", "--regularize")
    plain, square = read_layer("plain.gpkg"), read_layer("square.gpkg")
    assert_clean(square.polygons)
    assert_same(square.polygons, plain.polygons, 2.0)
    assert not shapely.equals(square.polygons, plain.polygons).all()
    assert square.columns["area_m2"] == pytest.approx(shapely.area(square.polygons), rel=0.01)
