"""Windows of an image with its validity."""

from collections.abc import Callable

import numpy as np

# (row, column, height, width).
Window = tuple[int, int, int, int]
# From (row, column, height, width), which may reach past the edge, to an image and its validity; None if all is nodata.
Reader = Callable[[int, int, int, int], tuple[np.ndarray, np.ndarray] | None]


def window_of(array: np.ndarray, row: int, column: int, height: int, width: int) -> np.ndarray:
    """A part of [H, W, ...], with zeros beyond its edge."""
    result = np.zeros((height, width, *array.shape[2:]), array.dtype)
    part = array[max(row, 0) : max(row + height, 0), max(column, 0) : max(column + width, 0)]
    result[max(-row, 0) :, max(-column, 0) :][: part.shape[0], : part.shape[1]] = part
    return result


def array_reader(image: np.ndarray, valid: np.ndarray) -> Reader:
    """Reads windows of an image in memory."""
    return lambda *window: (window_of(image, *window), window_of(valid, *window))


def varies(image: np.ndarray, valid: np.ndarray) -> bool:
    """Whether the valid pixels have more than one colour."""
    first = image[np.unravel_index(valid.argmax(), valid.shape)]
    return any(((image[..., band] != value) & valid).any() for band, value in enumerate(first))
