"""NumPy `.npy` files, pickled ones included, read without running code from them."""

import codecs
import math
import pickle
from typing import IO, Any

import numpy as np
from numpy._core import multiarray

from roofjax.errors import InputError, reason
from roofjax.io.files import PathLike, check_input
from roofjax.io.limits import MAX_MASK_PIXELS


def _empty_array(*_: object) -> np.ndarray:
    # A pickled array starts empty and then takes its state, so the shape claimed here is never allocated.
    return np.empty(0)


def _latin1(text: str, encoding: str) -> bytes:
    if encoding != "latin1":
        raise pickle.UnpicklingError(f"it asks for the codec {encoding}")
    return codecs.encode(text, "latin1")


_ADMITTED = {
    ("numpy", "dtype"): np.dtype,
    ("numpy", "ndarray"): _empty_array,
    ("numpy.core.multiarray", "_reconstruct"): _empty_array,
    ("numpy.core.multiarray", "scalar"): multiarray.scalar,  # type: ignore[attr-defined]
    ("_codecs", "encode"): _latin1,
}


class _ArrayUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        admitted = _ADMITTED.get((module.replace("numpy._core", "numpy.core"), name))
        if admitted is None:
            raise pickle.UnpicklingError(f"its pickle holds {module}.{name}, and only arrays are loaded")
        return admitted


def _read(file: IO[bytes], size: int) -> Any:
    version = np.lib.format.read_magic(file)
    read_header = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if math.prod(shape) > MAX_MASK_PIXELS:
        raise ValueError(f"its header claims {math.prod(shape):,} values, over the limit of {MAX_MASK_PIXELS:,}")
    if dtype.hasobject:
        value = _ArrayUnpickler(file, encoding="latin1").load()
        return value.item() if value.shape == () else value
    if math.prod(shape) * dtype.itemsize > size - file.tell():
        raise ValueError("it is truncated")
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def read_npy(path: PathLike) -> Any:
    """Reads an array, or the plain containers of arrays and numbers that `numpy.save` pickles."""
    path = check_input(path)
    try:
        with path.open("rb") as file:
            return _read(file, path.stat().st_size)
    except Exception as error:  # A damaged pickle can raise nearly anything.
        raise InputError(f"{path} cannot be read: {reason(error)}. Save plain arrays with numpy.save.") from error
