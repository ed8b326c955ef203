"""Model bundles: a folder of safetensors weights, a JSON manifest and a card. Loading one runs no code."""

import dataclasses
import hashlib
import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy

from roofjax.errors import InputError, reason, suggest
from roofjax.io.files import PathLike, check_input, staged
from roofjax.io.text import check_format_version, read_json

FORMAT_VERSION = 1
MANIFEST, WEIGHTS, CARD = "manifest.json", "weights.safetensors", "README.md"
BUNDLED = Path(__file__).parent.parent / "weights"


@dataclasses.dataclass(frozen=True, eq=False)
class Bundle:
    """A trained model as plain data.

    Attributes:
      method: the name of its method.
      config: the config that it was trained with.
      gsd: metres per pixel that it works at.
      bands: the colours that it takes, in order.
      normalisation: `mean` and `std` of each band, on the 0-255 scale.
      licence: the terms of its weights.
      weights: arrays by path, such as "params/backbone/stem/kernel".
      training: steps, data and validation scores, for the record.
    """

    method: str
    config: dict[str, Any]
    gsd: float
    bands: list[str]
    normalisation: dict[str, list[float]]
    licence: str
    weights: dict[str, np.ndarray]
    training: dict[str, Any]


def bundled_models() -> list[str]:
    """The names of the models that come with the library."""
    return sorted(manifest.parent.name for manifest in BUNDLED.glob(f"*/{MANIFEST}"))


def write_bundle(path: PathLike, bundle: Bundle, card: str, *, overwrite: bool = False) -> None:
    """Writes a bundle folder, whole or not at all."""
    weights = safetensors.numpy.save({name: np.ascontiguousarray(array) for name, array in bundle.weights.items()})
    manifest = {"format_version": FORMAT_VERSION, "weights_sha256": hashlib.sha256(weights).hexdigest()}
    manifest |= {name: value for name, value in vars(bundle).items() if name != "weights"}
    with staged(path, overwrite=overwrite, marker=MANIFEST) as folder:
        folder.mkdir()
        (folder / WEIGHTS).write_bytes(weights)
        (folder / MANIFEST).write_text(json.dumps(manifest, indent=2) + "\n", encoding="utf-8")
        (folder / CARD).write_text(card, encoding="utf-8")


def read_weights(path: PathLike, sha256: str | None = None) -> dict[str, np.ndarray]:
    """Reads a safetensors file, checking its digest if one is given."""
    try:
        data = check_input(path).read_bytes()
        if sha256 is not None and hashlib.sha256(data).hexdigest() != sha256:
            raise OSError("its checksum is not the manifest's")
        return safetensors.numpy.load(data)
    except (OSError, safetensors.SafetensorError) as error:
        raise InputError(f"{path} is damaged or not safetensors ({reason(error)}). Copy or export it again.") from error


def _locate(model: PathLike) -> Path:
    path = Path(model)
    if str(model) in bundled_models() and not (path / MANIFEST).exists():
        return BUNDLED / path
    if not path.exists():
        raise InputError(f"{model} is neither a folder nor a bundled model. {suggest(str(model), bundled_models())}")
    if not path.is_dir():
        raise InputError(
            f"{path} is a file, and a model is a folder; pickled checkpoints are never loaded. "
            "Give the folder that `roofjax export` wrote."
        )
    if not (path / MANIFEST).is_file():
        raise InputError(f"{path} is not a model bundle: it has no {MANIFEST}. Make one with `roofjax export`.")
    return path


def _numbers(values: Any, count: int, *, above: float = -math.inf) -> bool:
    if not isinstance(values, list) or len(values) != count:
        return False
    return all(isinstance(value, int | float) and above < value < math.inf for value in values)


def read_bundle(model: PathLike) -> Bundle:
    """Reads a bundle folder, or a bundled model by name."""
    folder = _locate(model)
    manifest = read_json(folder / MANIFEST)
    manifest = manifest if isinstance(manifest, dict) else {}
    check_format_version(manifest.get("format_version"), FORMAT_VERSION, str(folder / MANIFEST))
    types = {"method": str, "config": dict, "bands": list, "normalisation": dict, "licence": str, "training": dict}
    sound = {key: isinstance(manifest.get(key), kind) for key, kind in (types | {"weights_sha256": str}).items()}
    sound["gsd"] = _numbers([manifest.get("gsd")], 1, above=0)
    if sound["bands"] and sound["normalisation"]:
        count, normalisation = len(manifest["bands"]), manifest["normalisation"]
        sound["bands"] = all(isinstance(band, str) for band in manifest["bands"])
        sound["normalisation"] = _numbers(normalisation.get("mean"), count)
        sound["normalisation"] &= _numbers(normalisation.get("std"), count, above=0)
    if bad := [key for key, ok in sound.items() if not ok]:
        raise InputError(f"{folder / MANIFEST} is damaged: no valid {', '.join(bad)}. Copy or export it again.")
    weights = read_weights(folder / WEIGHTS, manifest["weights_sha256"])
    return Bundle(weights=weights, **{key: manifest[key] for key in (*types, "gsd")})
