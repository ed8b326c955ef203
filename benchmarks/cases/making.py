"""Inputs that take roofjax to make. They go to files, so that the peers' processes need not import JAX."""

import pickle
from pathlib import Path

import numpy as np
import rasterio
import shapely
from affine import Affine
from rasterio.windows import Window

from cases.inputs import CRS, GSD, load
from roofjax.data.example import Example
from roofjax.data.towns import generate_town
from roofjax.geometry.pixels import draw
from roofjax.io.bundles import BUNDLED, WEIGHTS, read_weights
from roofjax.io.grids import apply
from roofjax.io.writers import write_features
from roofjax.mapping import tiling
from roofjax.methods import build_method
from roofjax.methods.models import variable_shapes
from roofjax.training.configs import complete, load_config, plain

_SIDE, _TOWNS = 1000, 5
_PLACE = Affine(GSD, 0, 500_000, 0, -GSD, 5_000_000)


def towns(folder: Path) -> list[Example]:
    if not (path := folder / "towns.pickle").exists():
        path.write_bytes(pickle.dumps([generate_town(seed, (_SIDE, _SIDE), GSD).example for seed in range(_TOWNS)]))
    return load(path)


def scene(folder: Path, rows: int, columns: int, layer: str = "image") -> Path:
    """A tiled GeoTIFF of rows x columns generated towns of a megapixel: their `image` as JPEG, or their `heights`."""
    if (path := folder / f"{layer}-{rows}x{columns}.tif").exists():
        return path
    arrays = [np.moveaxis(np.atleast_3d(getattr(town, layer)), -1, 0) for town in towns(folder)]
    options = {"compress": "jpeg", "photometric": "ycbcr", "jpeg_quality": 90} if layer == "image" else {}
    options |= {"count": len(arrays[0]), "dtype": arrays[0].dtype, "crs": CRS, "transform": _PLACE, "tiled": True}
    with (
        rasterio.Env(GDAL_CACHEMAX=2**29),
        rasterio.open(path, "w", "GTiff", columns * _SIDE, rows * _SIDE, **options) as file,
    ):
        for row, column in np.ndindex(rows, columns):
            window = Window(column * _SIDE, row * _SIDE, _SIDE, _SIDE)
            file.write(arrays[(2 * row + column) % _TOWNS], window=window)
    return path


def footprints(folder: Path, count: int) -> Path:
    """The true outlines of some buildings of a scene's first town, picked at random."""
    outlines = np.random.default_rng(0).permutation(np.array(towns(folder)[0].polygons))
    outlines = outlines[shapely.area(outlines) > 200][:count]
    assert len(outlines) == count
    write_features(
        path := folder / f"{count}.gpkg", apply(_PLACE, outlines), {}, rasterio.CRS.from_string(CRS), layer="own"
    )
    return path


def usual_stack(folder: Path, shapes: list[tuple[int, int]]) -> Path:
    """What the usual stack needs: ImageNet weights, images with masks to learn from, and our windows for each shape."""
    imagenet = read_weights(BUNDLED / "efficientnet-lite0" / WEIGHTS)
    needs = {
        "weights": {name.replace("/", "/backbone/", 1): array for name, array in imagenet.items()},
        "examples": [(town.image, draw(town.polygons, town.shape) > 0) for town in towns(folder)],
        "windows": {shape: tiling.windows(shape, 1024) for shape in shapes},
        "halo": tiling.HALO,
    }
    (path := folder / "usual.pickle").write_bytes(pickle.dumps(needs))
    return path


def network(folder: Path, name: str, side: int, batch: tuple[int, int]) -> Path:
    """A config with weights, an image of `side` to infer on, and a training `batch` of (count, side)."""
    config = complete(plain(load_config(name)))
    config["batch_size"], config["data"]["crop"] = batch
    method, rng = build_method(config), np.random.default_rng(0)

    def start(path: str, shape: tuple[int, ...]) -> np.ndarray:
        if path.endswith("kernel"):
            return rng.standard_normal(shape, np.float32) * np.float32(shape[-1] / np.prod(shape) / 2) ** 0.5
        return np.full(shape, path.endswith(("var", "scale")), np.float32)

    examples = [generate_town(seed, (batch[1], batch[1])).example for seed in range(batch[0])]
    rows = [{"image": each.image, "valid": each.valid_mask} | method.targets(each) for each in examples]
    needs = {
        "config": config,
        "weights": {path: start(path, array.shape) for path, array in variable_shapes(method).items()},
        "images": np.tile(towns(folder)[0].image, (2, 2, 1))[None, :side, :side].copy(),
        "batch": {key: np.stack([row[key] for row in rows]) for key in rows[0]},
    }
    (path := folder / f"{name.replace('/', '-')}.pickle").write_bytes(pickle.dumps(needs))
    return path
