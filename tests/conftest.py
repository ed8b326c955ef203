import dataclasses
import os
import tempfile
from pathlib import Path

import pytest

# Before JAX and TFDS are imported. Workers and subprocesses inherit both, so each program is compiled once a run.
if "ROOFJAX_TEST_FOLDER" not in os.environ:
    _folder = tempfile.TemporaryDirectory(prefix="roofjax-tests-", ignore_cleanup_errors=True)
    os.environ["ROOFJAX_TEST_FOLDER"] = _folder.name
os.environ["TFDS_DATA_DIR"] = os.environ["ROOFJAX_TEST_FOLDER"] + "/tfds"
os.environ["JAX_COMPILATION_CACHE_DIR"] = os.environ["ROOFJAX_TEST_FOLDER"] + "/jax"


@pytest.fixture(scope="session")
def town():
    from roofjax.data.towns import generate_town

    return generate_town(4, (256, 256)).example


@pytest.fixture(scope="session")
def model():
    from roofjax.methods import load_model

    return load_model("outlines")


@pytest.fixture(scope="module")
def tiny_backbone():
    from tiny import TINY_BACKBONES

    from roofjax.nn import BACKBONES

    with pytest.MonkeyPatch.context() as patch:
        for name, backbone in TINY_BACKBONES.items():
            patch.setitem(BACKBONES, name, backbone)
        yield


@pytest.fixture
def ortho(tmp_path, town):
    from samples import write_raster

    return write_raster(tmp_path / "ortho.tif", town.image)


@pytest.fixture
def truth(tmp_path, town):
    from samples import ORIGIN, moved, write_vector

    return write_vector(tmp_path / "truth.gpkg", moved(town.polygons, ORIGIN))


@pytest.fixture(scope="session")
def real_data():
    folder = Path(os.environ.get("ROOFJAX_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("Set ROOFJAX_DATA to the folder of real data.")
    return folder


@dataclasses.dataclass
class Cli:
    capture: object
    folder: Path
    out: str = ""
    err: str = ""

    def run(self, *arguments):
        from roofjax.cli import run

        self.capture.readouterr()
        status = run([str(argument) for argument in arguments])
        self.out, self.err = self.capture.readouterr()
        return status

    def ok(self, *arguments):
        assert self.run(*arguments) == 0, self.err
        return self.out

    def refuses(self, *arguments, saying):
        """Expects a failure of one line that holds each phrase, with nothing written."""
        before = set(self.folder.rglob("*"))
        assert self.run(*arguments) != 0
        assert len(self.err.splitlines()) == 1, self.err
        assert self.err.startswith("error: ")
        for phrase in saying:
            assert str(phrase) in self.err
        assert set(self.folder.rglob("*")) == before


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """The command line, run in this process from the test's folder."""
    monkeypatch.chdir(tmp_path)
    return Cli(capfd, tmp_path)
