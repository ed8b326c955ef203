"""A method with trained weights, ready to run."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import traverse_util
from jax import Array
from scipy import ndimage

from roofjax.data.example import Example
from roofjax.errors import InputError, reason
from roofjax.geometry.polygonize import OutlineMaps
from roofjax.geometry.types import Building
from roofjax.io.bundles import Bundle, read_bundle
from roofjax.io.files import PathLike
from roofjax.methods.contract import SIZE_MULTIPLE, Method
from roofjax.methods.registry import build_method

Variables = dict[str, Any]

# Whole examples are padded to squares of a multiple of this, so that few shapes are compiled.
_PADDING = 128
_IMAGE = jax.ShapeDtypeStruct((1, SIZE_MULTIPLE, SIZE_MULTIPLE, 3), jnp.float32)


def normalise(image: Array, valid: Array, normalisation: Mapping[str, Any], dtype: Any = jnp.float32) -> Array:
    """A network's input from [..., H, W, 3] uint8. Nodata becomes 0, like the padding of a convolution."""
    scaled = (image - jnp.asarray(normalisation["mean"], jnp.float32)) / jnp.asarray(normalisation["std"], jnp.float32)
    return jnp.where(valid[..., None], scaled, 0).astype(dtype)


def mirror_into_nodata(image: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Fills nodata with the image reflected about the nearest valid pixel. A flat fill would look like a roof."""
    if valid.all() or not valid.any():
        return image
    void = np.nonzero(~valid)
    nearest = ndimage.distance_transform_edt(~valid, return_distances=False, return_indices=True)[:, *void]
    mirrored = np.clip(2 * nearest - void, 0, np.array(valid.shape)[:, None] - 1)
    filled = image.copy()
    filled[void] = image[*np.where(valid[*mirrored], mirrored, nearest)]
    return filled


def initial_variables(method: Method, key: Array) -> Variables:
    """Random weights. No image is run, and outside `jit` each shape of array is compiled only once."""
    return dict(method.module.lazy_init(key, _IMAGE))


def variable_shapes(method: Method) -> dict[str, jax.ShapeDtypeStruct]:
    """The arrays that a method needs, by path."""
    shapes = jax.eval_shape(lambda image: method.module.init(jax.random.key(0), image), _IMAGE)
    return traverse_util.flatten_dict(shapes, sep="/")


def check_weights(weights: Mapping[str, np.ndarray], needed: Mapping[str, Any], source: str) -> None:
    """Refuses weights that lack an array, have one of the wrong shape, or are not finite."""
    wrong = [path for path in needed if path not in weights or weights[path].shape != needed[path].shape]
    if wrong:
        raise InputError(
            f"{source} does not fit the model: {len(wrong)} of {len(needed)} arrays are missing or of another shape, "
            f"such as {wrong[0]}. Use the config that the weights were made with."
        )
    if not all(np.isfinite(weights[path]).all() for path in needed):
        raise InputError(f"{source} holds weights that are not finite. Export it again from a good checkpoint.")


class Model:
    """Runs a trained method on images at its own resolution.

    Attributes:
      method: the method.
      variables: its Flax variables.
      gsd: metres per pixel that it works at.
      bands: the colours that it takes.
    """

    def __init__(self, bundle: Bundle, name: str = "The bundle") -> None:
        try:
            self.method = build_method(bundle.config | {"method": bundle.method})
            self._needed = variable_shapes(self.method)
        except (InputError, KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"{name} has a config that this roofjax cannot build ({reason(error)}). Upgrade, or export it again."
            ) from error
        self.load_weights(bundle.weights, name)
        self.gsd, self.bands = bundle.gsd, tuple(bundle.bands)

        def run(variables: Variables, image: Array, valid: Array) -> dict[str, Array]:
            outputs = self.method.module.apply(variables, normalise(image, valid, bundle.normalisation)[None])
            return {key: array[0] for key, array in self.method.activate(outputs).items()}  # type: ignore[arg-type]

        self._run = jax.jit(run)

    def load_weights(self, weights: Mapping[str, np.ndarray], name: str = "The weights") -> None:
        """Replaces the variables with arrays by path, with no need to compile again."""
        check_weights(weights, self._needed, name)
        arrays = {path: jnp.asarray(weights[path], jnp.float32) for path in self._needed}
        self.variables: Variables = traverse_util.unflatten_dict(arrays, sep="/")

    def maps(self, image: np.ndarray, valid: np.ndarray) -> OutlineMaps:
        """Dense predictions for one [H, W, 3] uint8 image with sides a multiple of 32, and its [H, W] validity."""
        seen = (mirror_into_nodata(image, valid), np.ones_like(valid)) if self.method.mirror_nodata else (image, valid)
        maps = self.method.maps(jax.device_get(self._run(self.variables, *seen)))
        return dataclasses.replace(maps, valid=valid)

    def __call__(self, example: Example) -> list[Building]:
        """The buildings in an example of the model's resolution, in its pixels, from one pass over all of it."""
        height, width = example.shape
        side = -(-max(height, width) // _PADDING) * _PADDING
        padding = (0, side - height), (0, side - width)
        maps = self.maps(np.pad(example.image, (*padding, (0, 0))), np.pad(example.valid_mask, padding))
        polygonizer = self.method.polygonizer
        return polygonizer.assemble([polygonizer.block(maps)], example.shape)


def load_model(model: PathLike = "outlines") -> Model:
    """Loads a bundle folder, or a bundled model by name."""
    return Model(read_bundle(model), str(model))
