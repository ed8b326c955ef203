"""An output appears whole or not at all."""

import contextlib
import os
import signal

import pytest
import shapely
from samples import UTM

from roofjax import InputError
from roofjax.geometry import Building
from roofjax.io.files import staged
from roofjax.io.grids import parse_crs
from roofjax.io.layers import LAYER_SUFFIXES
from roofjax.io.writers import write_layer


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def write(path, count, crs=UTM):
    houses = [Building(shapely.box(500_000 + 9 * i, 0, 500_008 + 9 * i, 8)) for i in range(count)]
    with staged(path, overwrite=True) as target:
        write_layer(target, houses, crs and parse_crs(crs, "test"))


@contextlib.contextmanager
def disk_full_after(size):
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("suffix", LAYER_SUFFIXES)
def test_a_full_disk_leaves_the_old_output(tmp_path, suffix):
    write(tmp_path / f"a{suffix}", 2)
    before = contents(tmp_path)
    with pytest.raises(InputError, match="cannot be written"), disk_full_after(150_000):
        write(tmp_path / f"a{suffix}", 20_000)
    assert contents(tmp_path) == before


@pytest.fixture
def ctrl_c():
    """A shell starts background jobs with SIGINT ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_ctrl_c_while_writing_leaves_the_old_output(tmp_path, ctrl_c):
    (tmp_path / "a.txt").write_text("old")
    with pytest.raises(KeyboardInterrupt), staged(tmp_path / "a.txt", overwrite=True) as target:
        target.write_text("half")
        signal.raise_signal(signal.SIGINT)
    assert contents(tmp_path) == {"a.txt": b"old"}


def test_ctrl_c_waits_until_every_part_of_a_shapefile_is_in_place(tmp_path, monkeypatch, ctrl_c):
    replace = os.replace
    monkeypatch.setattr(os, "replace", lambda *paths: (replace(*paths), signal.raise_signal(signal.SIGINT)))
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path / "a.shp", 2)
    assert contents(tmp_path).keys() == {"a.shp", "a.shx", "a.dbf", "a.prj", "a.cpg"}


def test_replacing_a_shapefile_removes_its_old_crs(tmp_path):
    write(tmp_path / "a.shp", 2)
    write(tmp_path / "a.shp", 1, crs=None)
    assert "a.prj" not in contents(tmp_path)


def test_overwrite_never_replaces_a_folder_of_other_things(tmp_path):
    (tmp_path / "thesis.tex").write_text("three years")
    with pytest.raises(InputError, match="something else"), staged(tmp_path, overwrite=True, marker="manifest.json"):
        pass
    assert contents(tmp_path) == {"thesis.tex": b"three years"}
