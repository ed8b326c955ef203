"""Solids and their files, against cjio, trimesh and the CityJSON schemas."""

import json
from unittest import mock

import jsonschema
import numpy as np
import pyproj
import pytest
import shapely
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import UTM, plans, terrace

from roofjax.geometry.polygons import polygon_parts, repair
from roofjax.geometry.solids import STEP, extrude, separate
from roofjax.io.city_models import CityObject, write_city_model

# Importing cjio makes the whole process round the floats that it writes as JSON. This undoes that.
with mock.patch.dict(vars(json.encoder)):
    from cjio import cityjson

# A courtyard that touches its wall at one point.
PINCHED = shapely.Polygon([(0, 0), (9, 0), (9, 9), (0, 9)], [[(0, 4), (4, 2), (4, 6)]])
SHAPES = [
    *plans(),
    *(shapely.affinity.translate(house, 200) for house in terrace()),
    shapely.affinity.translate(PINCHED, 400),
]
FOOTPRINTS = np.array([shapely.affinity.translate(shape, 500_000.0004, 7_700_000) for shape in SHAPES])
HEIGHT = 7.5
ATTRIBUTES = {
    "name": "Rådhus",
    "floors": np.int64(2),
    "gap": np.nan,
    "built": np.datetime64("1901-05-02"),
    "ok": np.True_,
}


def written(path, footprints=FOOTPRINTS):
    objects = [
        CityObject(f"b{i}", extrude(part, 102.25, HEIGHT), ATTRIBUTES) for i, (part,) in enumerate(separate(footprints))
    ]
    write_city_model(path, objects, pyproj.CRS(UTM))
    return path


def assert_closed(mesh, volume):
    mesh.merge_vertices()
    assert mesh.is_watertight
    assert mesh.is_winding_consistent
    assert mesh.volume == pytest.approx(volume, rel=3e-3)


def test_a_block_has_its_footprints_exact_corners():
    ((part,),) = separate(np.array([shapely.box(1, 2, 4, 6)]))
    solid = extrude(part, 10, 5)
    assert (solid.vertices * STEP).min(0).tolist() == [1, 2, 10]
    assert (solid.vertices * STEP).max(0).tolist() == [4, 6, 15]
    assert (len(solid.vertices), len(solid.faces), len(solid.triangles())) == (8, 6, 12)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(st.integers(0, 8), st.integers(0, 8)), min_size=4, max_size=12),
    st.sampled_from([0.0003, 0.0011, 0.004, 1.0]),
)
def test_any_footprint_however_thin_gives_closed_solids(points, scale):
    footprints = polygon_parts(repair([shapely.Polygon(np.array(points) * (scale, 1.0) + (500_000, 7e6))]))[0]
    for parts in separate(footprints):
        assert len(parts)
        for part in parts:
            solid = extrude(part, 0, 3)
            assert_closed(
                trimesh.Trimesh((solid.vertices - solid.vertices[0]) * STEP, solid.triangles()), 3 * part.area
            )


def test_cityjson_reads_in_cjio_with_outward_faces_and_their_meaning(tmp_path):
    with written(tmp_path / "a.city.json").open() as file:
        model = cityjson.reader(file)
    assert (model.get_epsg(), model.get_version(), len(model.j["CityObjects"])) == (32633, "2.0", 7)
    assert len(np.unique(model.j["vertices"], axis=0)) == len(model.j["vertices"])
    vertices = np.array(model.j["vertices"]) * model.j["transform"]["scale"]
    for footprint, building in zip(FOOTPRINTS, model.j["CityObjects"].values(), strict=True):
        assert building["attributes"] == {"name": "Rådhus", "floors": 2, "gap": None, "built": "1901-05-02", "ok": True}
        (solid,) = building["geometry"]
        volume, sides = 0, []
        for face, kind in zip(solid["boundaries"][0], solid["semantics"]["values"][0], strict=True):
            area = sum(np.cross(vertices[ring], vertices[np.roll(ring, -1)]).sum(0) / 2 for ring in face)
            volume += area @ vertices[face[0][0]] / 3
            expected = {1: "RoofSurface", 0: "WallSurface", -1: "GroundSurface"}[np.sign(area[2].round(6))]
            assert solid["semantics"]["surfaces"][kind]["type"] == expected
            sides += [side for ring in face for side in zip(ring, ring[1:] + ring[:1], strict=True)]
        assert len(set(sides)) == len(sides)
        assert set(sides) == {side[::-1] for side in sides}
        assert volume == pytest.approx(footprint.area * HEIGHT, rel=3e-3)
    low = np.array(model.j["metadata"]["geographicalExtent"][:3])
    assert low == pytest.approx([*shapely.total_bounds(FOOTPRINTS)[:2], 102.25], abs=0.004)
    assert vertices.min(0) + model.j["transform"]["translate"] == pytest.approx(low, abs=1e-6)


def test_a_sequence_holds_the_same_model(tmp_path):
    with written(tmp_path / "a.city.jsonl").open() as file:
        header, *features = map(json.loads, file)
    joined = cityjson.CityJSON(j=header)
    for feature in features:
        joined.add_cityjsonfeature(feature)
    whole = json.loads(written(tmp_path / "a.city.json").read_text())
    assert {key: joined.j[key] for key in whole} == whole


@pytest.mark.parametrize("footprints", [FOOTPRINTS, FOOTPRINTS[:0]], ids=["town", "empty"])
def test_both_follow_the_schemas(tmp_path, real_data, footprints):
    whole, feature = (
        json.loads((real_data / f"cityjson/{name}.min.schema.json").read_text())
        for name in ("cityjson", "cityjsonfeature")
    )
    header, *features = map(json.loads, written(tmp_path / "a.city.jsonl", footprints).read_text().splitlines())
    jsonschema.Draft7Validator(whole).validate(json.loads(written(tmp_path / "a.city.json", footprints).read_text()))
    jsonschema.Draft7Validator(whole).validate(header)
    for one in features:
        jsonschema.Draft7Validator(feature).validate(one)


@pytest.mark.parametrize("suffix", [".obj", ".glb"])
def test_meshes_are_closed_together_and_their_offset_puts_them_back(tmp_path, suffix):
    path = written(tmp_path / f"a{suffix}")
    mesh = trimesh.load(path, force="mesh")
    assert_closed(mesh, shapely.area(FOOTPRINTS).sum() * HEIGHT)
    assert len(trimesh.graph.connected_components(mesh.edges)) == 7
    if suffix == ".obj":
        points, offset = mesh.vertices, np.array(path.read_text().splitlines()[1].split()[2:], float)
    else:
        points, offset = mesh.vertices[:, [0, 2, 1]] * (1, -1, 1), trimesh.load(path).metadata["offset"]
    assert np.abs(points).max() < 300
    assert (points + offset).max(0) == pytest.approx([*shapely.total_bounds(FOOTPRINTS)[2:], 109.75], abs=0.005)


@pytest.mark.parametrize("suffix", [".obj", ".glb"])
def test_no_buildings_give_an_empty_scene(tmp_path, suffix):
    assert trimesh.load_scene(written(tmp_path / f"a{suffix}", FOOTPRINTS[:0])).is_empty
