"""Resuming, remote files, several devices and Dask. Every server here is one that the test starts on loopback."""

import contextlib
import functools
import http.server
import json
import operator
import os
import pickle
import sqlite3
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pytest
import rasterio.shutil
import shapely
from affine import Affine
from pyogrio import raw
from samples import ORIGIN, assert_same, write_raster

from roofjax import InputError
from roofjax.data.towns import generate_town
from roofjax.geometry import Building
from roofjax.io.kept import KeptBlocks
from roofjax.io.rasters import file_states
from roofjax.mapping import finding, predict, resuming
from roofjax.mapping.workers import open_workers
from roofjax.methods.dense_models import mirror_into_nodata

# 20 blocks of the large town.
TILE = 64
KEPT_V1 = Path(__file__).parents[1] / "formats" / "v1" / "town.gpkg.blocks"


@pytest.fixture(scope="module")
def large():
    return generate_town(4, (256, 320)).example


@pytest.fixture(scope="module")
def scene(tmp_path_factory, large):
    return write_raster(tmp_path_factory.mktemp("scale") / "town.tif", large.image, tiled=True)


@pytest.fixture(scope="module")
def alone(scene, model):
    return predict(scene, model, tile=TILE)


@pytest.fixture
def mapped(monkeypatch):
    """The windows that were given to the model."""
    windows, map_block = [], finding._map_block

    def recorded(model, scene, window, flips):
        windows.append(window)
        return map_block(model, scene, window, flips)

    monkeypatch.setattr(finding, "_map_block", recorded)
    return windows


def rows(result):
    return [(building.outline.wkt, building.score, repr(building.attributes)) for building in result.buildings]


def stopping_after(count):
    def progress(done, total):
        if done == count:
            raise KeyboardInterrupt

    return progress


def test_a_stopped_run_resumes_and_gives_the_same_buildings(scene, model, alone, mapped, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        predict(scene, model, tile=TILE, keep=tmp_path / "kept", progress=stopping_after(13))
    mapped.clear()
    assert rows(predict(scene, model, tile=TILE, keep=tmp_path / "kept")) == rows(alone)
    assert len(mapped) == 7
    assert alone.count == len(alone.buildings) > 10


def test_kept_blocks_are_not_used_once_what_they_depend_on_changes(model, large, tmp_path):
    from roofjax.io.scenes import open_scenes
    from roofjax.mapping.tiling import windows

    def names(model=model, flips=False, **options):
        (scene,) = open_scenes(tmp_path, 0.3, **options)
        return np.array(resuming.block_names(model, flips, [(scene, w) for w in windows(scene.grid.shape, 256)]))

    for index in range(4):
        write_raster(tmp_path / f"{index}.tif", large.image, ORIGIN @ Affine.translation(320 * index, 0))
    before, other = names(), pickle.loads(pickle.dumps(model))
    assert (names(other) == before).all()
    other.load_weights({path: array * 1.01 for path, array in model._weights().items()})
    for changed in (names(other), names(flips=True), names(bands=(3, 2, 1))):
        assert not set(changed) & set(before)
    write_raster(tmp_path / "3.tif", large.image[::-1], ORIGIN @ Affine.translation(960, 0))
    assert (names() == before).tolist() == [True, True, False, False, False]


def test_a_change_to_a_file_that_a_vrt_names_is_noticed(large, tmp_path):
    rasterio.shutil.copy(
        write_raster(tmp_path / "tile.tif", large.image), inner := tmp_path / "inner.vrt", driver="VRT"
    )
    (outer := tmp_path / "outer.vrt").write_text(inner.read_text().replace("tile.tif", "inner.vrt"))
    before = file_states(str(outer))
    assert file_states(str(outer)) == before
    write_raster(tmp_path / "tile.tif", large.image[::-1], compress="deflate")
    assert file_states(str(outer)) != before


def test_mapping_leaves_the_warning_filters_and_gdals_cache_as_they_were(scene, model):
    before = list(warnings.filters), rasterio.env.get_gdal_config("GDAL_CACHEMAX")
    predict(scene, model, tile=TILE)
    assert (warnings.filters, rasterio.env.get_gdal_config("GDAL_CACHEMAX")) == before


def test_the_command_keeps_blocks_beside_its_output_until_it_is_written(cli, scene, model, monkeypatch, tmp_path):
    from roofjax.cli import options

    def full(*_, **__):
        raise InputError("The disk is full.")

    monkeypatch.setattr(options, "model", lambda *_: model)
    with monkeypatch.context() as patch:
        patch.setattr(options, "save", full)
        assert cli.run("predict", scene, "--tile", TILE, "-o", "out.gpkg") == 1
    assert [path.name for path in tmp_path.iterdir()] == ["out.gpkg.blocks"]
    cli.ok("predict", scene, "--tile", TILE, "-o", "out.gpkg")
    assert "20 of 20 blocks are done" in cli.err
    assert [path.name for path in tmp_path.iterdir()] == ["out.gpkg"]


def test_another_file_in_the_way_of_the_blocks_is_left_alone(cli, scene, tmp_path):
    (tmp_path / "text.gpkg.blocks").write_text("My own notes on city blocks, of some length.")
    for name, pragma in (("other", "user_version = 1"), ("newer", f"application_id = {int.from_bytes(b'roof')}")):
        with contextlib.closing(sqlite3.connect(tmp_path / f"{name}.gpkg.blocks")) as database:
            database.executescript(f"PRAGMA user_version = 9; PRAGMA {pragma};")
    for name, why in (("text", "move it away"), ("other", "something else"), ("newer", "Upgrade")):
        cli.refuses("predict", scene, "-o", f"{name}.gpkg", saying=[f"{name}.gpkg.blocks", why])


def test_blocks_of_the_first_format_open():
    with contextlib.closing(KeptBlocks(KEPT_V1)) as kept:
        stored = {name: kept.get(name) for name in kept.names()}
    results = {name: resuming.from_json(value) for name, value in stored.items()}
    assert json.loads(json.dumps({name: resuming.to_json(result) for name, result in results.items()})) == stored
    assert results["skipped"] is None
    assert results["instances"] == [(Building(shapely.box(1, 2, 30, 40), 0.75), True)]
    assert [draft.outline.area for draft in results["masks"].drafts] == [pytest.approx(400, abs=1)]
    assert [region.outline.area for region in results["masks"].block.regions.values()] == [200]


@pytest.mark.parametrize("suffix", [".gpkg", ".geojson", ".parquet"])
def test_packed_buildings_are_written_as_unpacked_ones_are(scene, model, suffix, tmp_path, monkeypatch):
    from roofjax.io import writers
    from roofjax.io.layers import read_layer

    monkeypatch.setattr(writers, "_BATCH", 7)
    result = predict(scene, model, tile=TILE)
    result.save(tmp_path / f"packed{suffix}")
    assert "buildings" not in vars(result)
    result.buildings[0].attributes["area_m2"] = -1.0
    result.save(tmp_path / f"unpacked{suffix}")
    packed, unpacked = (read_layer(tmp_path / f"{name}{suffix}") for name in ("packed", "unpacked"))
    assert shapely.equals_exact(packed.polygons, unpacked.polygons).all()
    assert unpacked.columns["area_m2"][0] == -1
    assert {k: list(v[1:]) for k, v in packed.columns.items()} == {k: list(v[1:]) for k, v in unpacked.columns.items()}


def test_flips_make_the_maps_of_a_mirrored_image_a_mirror_image(model, town, cli, ortho, truth):
    image, valid = np.pad(town.image, ((64, 64), (64, 64), (0, 0)), "reflect"), np.ones((384, 384), bool)

    def asymmetry(flips):
        first, second = (model.maps(view, valid, flips=flips) for view in (image, image[:, ::-1]))
        return max(
            np.abs(getattr(first, name) - getattr(second, name)[:, ::-1]).max() for name in ("building", "border")
        )

    assert asymmetry(True) < 1e-4 < 0.1 < asymmetry(False)
    cli.refuses("predict", ortho, "--flips", "--footprints", truth, "-o", "out.gpkg", saying=["--flips"])


@pytest.mark.parametrize("box", [np.s_[3:9, 20:], np.s_[:30, :], np.s_[5:6, 7:8]])
def test_a_box_of_data_is_mirrored_as_any_other_shape_is(box):
    from scipy import ndimage

    image, valid = np.random.default_rng(0).integers(256, size=(32, 40, 3), dtype=np.uint8), np.zeros((32, 40), bool)
    valid[box] = True
    nearest = ndimage.distance_transform_edt(~valid, return_distances=False, return_indices=True)
    mirrored = np.clip(2 * nearest - np.indices(valid.shape), 0, np.reshape((31, 39), (2, 1, 1)))
    np.testing.assert_array_equal(
        mirror_into_nodata(image, valid), image[*np.where(valid[*mirrored], mirrored, nearest)]
    )


def test_work_comes_back_in_order_and_is_not_all_begun_at_once():
    begun = []

    def slow_first(number):
        begun.append(number)
        time.sleep(0.05 * (number == 0))
        return number

    with open_workers() as workers:
        results = workers.map(slow_first, ((number,) for number in range(100)))
        assert next(results) == 0
        assert len(begun) < 20
        assert list(results) == list(range(1, 100))


class Ranges(http.server.SimpleHTTPRequestHandler):
    def do_GET(self):
        path = Path(self.translate_path(self.path))
        if "Range" not in self.headers or not path.is_file():
            return super().do_GET()
        data, (first, last) = path.read_bytes(), map(int, self.headers["Range"].removeprefix("bytes=").split("-"))
        part = data[first : last + 1]
        self.send_response(206)
        self.send_header("Content-Range", f"bytes {first}-{first + len(part) - 1}/{len(data)}")
        self.send_header("Content-Length", str(len(part)))
        self.end_headers()
        self.wfile.write(part)

    def log_message(self, *_):
        pass


@pytest.fixture
def served(scene, monkeypatch):
    """The address of the scene's folder. GDAL holds the interpreter's lock in some requests, so it is a process."""
    import multiprocessing

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.HTTPServer(("127.0.0.1", 0), functools.partial(Ranges, directory=scene.parent)) as server:
        process = multiprocessing.get_context("fork").Process(target=server.serve_forever, daemon=True)
        process.start()
        yield f"http://127.0.0.1:{server.server_port}"
        process.kill()
        process.join()


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_raster_on_a_web_server_is_mapped_like_the_file(served, model, alone, cli, monkeypatch):
    from roofjax.cli import options

    monkeypatch.setattr(options, "model", lambda *_: model)
    cli.ok("predict", f"{served}/town.tif", "--tile", TILE, "-o", "out.gpkg")
    assert_same(shapely.from_wkb(raw.read("out.gpkg")[2]), [building.outline for building in alone.buildings], 1e-9)
    cli.refuses("predict", f"{served}/missing.tif", "-o", "none.gpkg", saying=["missing.tif", "404", "address"])


def test_mistaken_workers_are_refused(cli, scene, monkeypatch):
    command = "predict", scene, "-o", "out.gpkg"
    cli.refuses(*command, "--workers", 0, saying=["--workers 0"])
    cli.refuses(*command, "--workers", 2, "--scheduler", "tcp://127.0.0.1:1", saying=["one of them"])
    cli.refuses(*command, "--scheduler", "nonsense://", saying=["cannot be reached"])
    monkeypatch.delitem(sys.modules, "roofjax.mapping.cluster")
    monkeypatch.setitem(sys.modules, "distributed", None)
    cli.refuses(*command, "--workers", 2, saying=["dask[distributed]"])


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler, and two worker processes in another folder. Nothing restarts them."""
    import distributed

    options = {"n_workers": 0, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options) as local, distributed.Client(local, set_as_default=False) as client:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", local.scheduler_address, "--nthreads=1"]
        command += ["--no-nanny", "--no-dashboard", "--host=127.0.0.1", "--dashboard-address=127.0.0.1:0"]
        processes = [subprocess.Popen(command, cwd=tmp_path) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=120)
            yield local.scheduler, client, {process.pid: process for process in processes}
        finally:
            for process in processes:
                process.kill()
                process.wait()


@pytest.mark.slow
def test_a_worker_killed_mid_run_loses_and_doubles_nothing(cluster, scene, model, alone, monkeypatch):
    scheduler, client, processes = cluster
    pids, killed, steps = client.run(os.getpid), [], []

    def progress(done, total):
        steps.append(done)
        busy = [address for address, worker in list(scheduler.workers.items()) if worker.processing]
        if done >= 3 and busy and not killed:
            killed.append(processes[pids[busy[0]]])
            killed[0].kill()

    monkeypatch.chdir(scene.parent)
    result = predict(scene.name, model, tile=TILE, scheduler=scheduler.address, progress=progress)
    assert killed[0].wait(10) == -9
    assert len(client.nthreads()) == 1
    assert steps == list(range(1, 21))
    assert rows(result) == rows(alone)


@pytest.mark.slow
def test_a_model_inside_shared_values_is_sent_once_and_a_lost_cluster_is_explained(cluster, model):
    with open_workers(cluster[0].address) as workers:
        calls = [(workers.share((model, number)), 0) for number in range(3)]
        first = list(workers.map(operator.getitem, calls[:1]))
        assert first[0].digest == model.digest
        assert len(workers._shared) == 4
        workers._client.close()
        with pytest.raises(InputError, match="cluster was lost"):
            list(workers.map(operator.getitem, calls))


@pytest.mark.slow
def test_local_workers_give_the_heights_and_roofs_of_one_process(model, town, ortho, tmp_path):
    # Half of the town has no measured heights, so the height model runs too.
    ndsm = write_raster(tmp_path / "ndsm.tif", town.heights[:128])
    here, there = (predict(ortho, model, lod=2, ndsm=ndsm, workers=workers) for workers in (None, 2))
    kinds = {(building.attributes["height_source"], building.attributes["lod"]) for building in here.buildings}
    assert kinds >= {("estimated", 1), ("measured", 2)}
    assert rows(here) == rows(there)


ON_TWO_DEVICES = """
import sys
from roofjax.mapping import predict
from roofjax.methods import load_model

model, used = load_model(), set()
compiled = model._compiled

def recorded(*arguments):
    outputs = compiled(*arguments)
    used.update(outputs["building"].devices())
    return outputs

model._compiled = recorded
predict(sys.argv[1], model, tile=64).save(sys.argv[2])
print(len(used))
"""


@pytest.mark.slow
def test_every_local_device_takes_blocks(scene, alone, tmp_path):
    command = [sys.executable, "-c", ON_TWO_DEVICES, scene, tmp_path / "out.gpkg"]
    printed = subprocess.check_output(command, env=os.environ | {"JAX_NUM_CPU_DEVICES": "2"}, text=True, timeout=600)
    assert printed == "2\n"
    assert_same(shapely.from_wkb(raw.read(tmp_path / "out.gpkg")[2]), [b.outline for b in alone.buildings])


@pytest.mark.slow
def test_a_second_command_compiles_nothing(ortho, tmp_path):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    environment |= {"XDG_CACHE_HOME": str(tmp_path / "cache"), "JAX_LOG_COMPILES": "1"}
    command = [sys.executable, "-m", "roofjax", "predict", ortho, "-o", tmp_path / "out.gpkg", "--overwrite"]
    first, second = (subprocess.run(command, env=environment, capture_output=True, text=True, check=True) for _ in "12")
    assert "cache hit" not in first.stderr
    assert second.stderr.count("cache hit") == second.stderr.count("Finished XLA compilation") > 0
