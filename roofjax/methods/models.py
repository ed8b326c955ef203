"""A method with trained weights, ready to run."""

import dataclasses
import hashlib
import queue
from collections.abc import Mapping
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from flax import traverse_util
from jax import Array

from roofjax.data.example import Example
from roofjax.errors import InputError
from roofjax.geometry.types import Building
from roofjax.io.bundles import Bundle
from roofjax.methods.contract import Method
from roofjax.ops.compiling import stored, tuned_jit

Variables = dict[str, Any]


def normalise(image: Array, valid: Array, normalisation: Mapping[str, Any], dtype: Any = jnp.float32) -> Array:
    """A network's input from [..., H, W, 3] uint8. Nodata becomes 0, like the padding of a convolution."""
    scaled = (image - jnp.asarray(normalisation["mean"], jnp.float32)) / jnp.asarray(normalisation["std"], jnp.float32)
    return stored(jnp.where(valid[..., None], scaled, 0).astype(dtype))


def _image(method: Method) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct((1, method.size, method.size, 3), jnp.float32)


def initial_variables(method: Method, key: Array) -> Variables:
    """Random weights. No image is run, and outside `jit` each shape of array is compiled only once."""
    return dict(method.module.lazy_init(key, _image(method)))


def variable_shapes(method: Method) -> dict[str, jax.ShapeDtypeStruct]:
    """The arrays that a method needs, by path."""
    shapes = jax.eval_shape(lambda image: method.module.init(jax.random.key(0), image), _image(method))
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
    """A method with its weights. `load_model` gives the subclass for what the method finds.

    Attributes:
      finds: what it finds, in words.
      name: what messages call it.
      method: the method.
      variables: its Flax variables.
      gsd: metres per pixel of the data that it was trained on.
      bands: the colours that it takes.
    """

    finds: ClassVar[str] = "anything"

    def __init__(self, method: Method, needed: Mapping[str, Any], bundle: Bundle, name: str) -> None:
        self.name, self.method, self._needed = name, method, needed
        self._bundle = dataclasses.replace(bundle, weights={})
        self.load_weights(bundle.weights, name)
        self.gsd, self.bands = bundle.gsd, tuple(bundle.bands)

        def run(variables: Variables, images: Array, valid: Array) -> dict[str, Array]:
            outputs = method.module.apply(variables, normalise(images, valid, bundle.normalisation))
            return method.activate(outputs)  # type: ignore[arg-type]

        self._compiled = tuned_jit(run)
        # The last one back is the next one out, so a single thread keeps to one device and compiles once.
        self._idle: queue.LifoQueue[Any] = queue.LifoQueue()
        for device in [*(jax.local_devices()[:0:-1] if jax.default_device.value is None else ()), None]:
            self._idle.put(device)
        self._copies: dict[Any, tuple[Variables, Variables]] = {}

    def _on(self, device: Any) -> Variables:
        """The variables on a local device. None stands for the default one."""
        if device is None:
            return self.variables
        if device not in self._copies or self._copies[device][0] is not self.variables:
            self._copies[device] = self.variables, jax.device_put(self.variables, device)
        return self._copies[device][1]

    def _run(self, images: np.ndarray, valid: np.ndarray) -> dict[str, np.ndarray]:
        """The activated outputs for a batch, from whichever local device is free. Threads may share a model."""
        device = self._idle.get()
        try:
            return jax.device_get(self._compiled(self._on(device), images, valid))
        finally:
            self._idle.put(device)

    def _weights(self) -> dict[str, np.ndarray]:
        return traverse_util.flatten_dict(jax.device_get(self.variables), sep="/")

    @property
    def digest(self) -> str:
        """A checksum of the config and the weights."""
        digest = hashlib.sha256(repr((self._bundle.config, self._bundle.normalisation, self.gsd)).encode())
        for _, array in sorted(self._weights().items()):
            digest.update(array.tobytes())
        return digest.hexdigest()

    def __reduce__(self) -> tuple[Any, ...]:
        bundle = dataclasses.replace(self._bundle, weights=self._weights())
        return type(self), (self.method, bundle.weights, bundle, self.name)

    def load_weights(self, weights: Mapping[str, np.ndarray], name: str = "The weights") -> None:
        """Replaces the variables with arrays by path, with no need to compile again."""
        check_weights(weights, self._needed, name)
        arrays = {path: np.array(weights[path], np.float32) for path in self._needed}
        self.variables: Variables = traverse_util.unflatten_dict(jax.device_put(arrays), sep="/")


class OutlineModel(Model):
    """Finds buildings in images of its own resolution, `gsd`."""

    finds = "building outlines"

    def __call__(self, example: Example) -> list[Building]:
        """The buildings in an example of the model's resolution, in its pixels."""
        raise NotImplementedError
