"""Orientation files as people save them, and two real blocks."""

import itertools
import json

import numpy as np
import pytest
import rasterio
from scipy import ndimage

from roofjax import InputError
from roofjax.geometry import Camera
from roofjax.io.cameras import read_cameras
from roofjax.io.frames import Frames

INTERIOR = "lens:\n  type: pinhole\n  im_size: [800, 600]\n  focal_len: 50\n  sensor_size: [40, 30]\n"
EXPECTED = Camera.pinhole((500_000.5, 7_700_000.25, 900), (1.5, -2, 90), 1000, (800, 600))
TABLES = {
    "comma": "filename,x,y,z,omega,phi,kappa\nA 1.tif,500000.5,7700000.25,900,1.5,-2,90\n",
    "semicolon": "\ufeffName;X;Y;Z;Omega;Phi;Kappa\r\nA 1;500000,5;7700000,25;900;1,5;-2;90\r\n;;;;;;\r\n",
    "spaces": "'filename' 'x' 'y' 'z' 'omega' 'phi' 'kappa'\n'A 1'   500000,5 7700000,25 900 1,5 -2 90\n",
    "quotes": '"image","x","y","z","omega","phi","kappa"\n"A 1.TIF","500000,5","7700000,25","900","1,5","-2","90"',
    "order": "KAPPA\tphi\tomega\tAltitude\tNorthing\tEasting\tPhoto\n90\t-2\t1.5\t900\t7700000.25\t500000.5\ta 1.jpg\n",
    "no header": "C:\\flight\\A 1.tif,500000.5,7700000.25,900,1.5,-2,90\n",
    "remarks": "# Cameras (1)\n# PhotoID, X, Y, Z, Omega, Phi, Kappa\nA 1,500000.5,7700000.25,900,1.5,-2,90\n",
    "gon": "id,x,y,z,omega [gon],phi [gon],kappa [gon]\nA 1,500000.5,7700000.25,900,1.66666667,-2.22222222,100\n",
}


def read(folder, table=TABLES["comma"], interior=INTERIOR, name="interior.yaml"):
    (folder / "eo.csv").write_bytes(table.encode())
    (folder / name).write_text(interior)
    return read_cameras(folder / "eo.csv")


def assert_same(camera, other, tolerance=1e-6):
    for own, expected in zip(camera, other, strict=True):
        assert own == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize("table", TABLES)
def test_every_way_to_save_a_table_gives_the_same_camera(tmp_path, table):
    assert_same(read(tmp_path, TABLES[table]).cameras["a 1"], EXPECTED)


def test_interior_orientation_may_be_json(tmp_path):
    lens = json.dumps({"im_size": [800, 600], "focal_len": 1.25, "cx": 0.01, "k1": -0.1})
    expected = EXPECTED._replace(centre=[408, 300], distortion=[-0.1, 0, 0, 0, 0])
    assert_same(read(tmp_path, interior=lens, name="interior.json").cameras["a 1"], expected)


@pytest.mark.parametrize(
    ("changes", "saying"),
    [
        ({"table": "filename,x,y,z,omega,phi\na,1,2,3,4,5\n"}, "no column for kappa"),
        ({"table": TABLES["comma"].replace("900", "high")}, "line 2: z is 'high'"),
        ({"table": TABLES["comma"].replace("1.5", "1,5")}, "more cells"),
        ({"table": TABLES["comma"] + "a 1,1,2,3,4,5,6\n"}, "twice"),
        ({"table": "filename,x,y,z,omega,phi,kappa\n"}, "lists no frame"),
        ({"interior": INTERIOR.replace("focal_len", "focal_length")}, "focal_len"),
        ({"interior": INTERIOR.replace("pinhole", "fisheye")}, "fisheye is not supported"),
        ({"interior": INTERIOR.replace("50", "5000")}, "unit of sensor_size"),
        ({"interior": INTERIOR + INTERIOR.replace("lens", "other")}, "must name its camera"),
        ({"interior": "a: [1"}, "not valid YAML"),
        ({"name": "other.yaml"}, "--interior"),
    ],
)
def test_faults_are_named(tmp_path, changes, saying):
    with pytest.raises(InputError, match=saying):
        read(tmp_path, **changes)


def test_a_reconstruction_and_its_table_agree(real_data):
    folder = real_data / "frames/drone"
    table, reconstruction = (read_cameras(folder / name) for name in ("xyz_opk.csv", "reconstruction.json"))
    assert reconstruction.crs.to_epsg() == 32651
    assert len(table.cameras) == 4
    for name, camera in table.cameras.items():
        assert_same(reconstruction.cameras[name], camera, 0.01)


@pytest.mark.parametrize(("cameras", "surface"), [("survey/xyz_opk.csv", "dem"), ("drone/reconstruction.json", "dsm")])
def test_real_frames_line_up_on_their_elevation_model(real_data, cameras, surface):
    path = real_data / "frames" / cameras
    with rasterio.open(path.with_name(f"{surface}.tif")) as file:
        levels = file.read(1, masked=True).filled(np.nan)
        rows, columns = np.nonzero(np.isfinite(levels))
        points = np.column_stack([*file.xy(rows, columns), levels[rows, columns]])[::3]
    greys = []
    for frame in Frames(path.with_name("images"), read_cameras(path)).frames:
        with rasterio.open(frame.cutter.scene.rasters[0].path) as file:
            grey = ndimage.gaussian_filter(file.read().mean(0), 2)
        values = ndimage.map_coordinates(grey, frame.camera.project(points).T[::-1] - 0.5, order=1)
        greys.append(np.where(frame.camera.sees(points, 5), values, np.nan))
    pairs = [pair[:, np.isfinite(pair).all(0)] for pair in map(np.array, itertools.combinations(greys, 2))]
    correlations = [np.corrcoef(pair)[0, 1] for pair in pairs if pair.shape[1] > 500]
    assert len(correlations) >= 3
    assert min(correlations) > 0.65, correlations
