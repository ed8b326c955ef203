"""From a building mask to one label a building."""

import numpy as np
from scipy import ndimage

# Pixels that a core grows by. A label depends on nothing farther away, so blocks can be labelled independently.
REACH = 12


def label_instances(mask: np.ndarray, cores: np.ndarray) -> np.ndarray:
    """Grows each 4-connected core through the mask, until it meets another or has gone `REACH` steps.

    Args:
      mask: [H, W] bool, true on buildings.
      cores: [H, W] bool, true on the part of the mask that is clear of every building's border.

    Returns:
      [H, W] int32, non-zero exactly on the mask. Parts that no core reaches get labels of their own.
    """
    labels, count = ndimage.label(np.pad(cores & mask, 1))
    flat, width = labels.ravel(), labels.shape[1]
    waiting = np.flatnonzero(np.pad(mask & ~cores, 1))
    for _ in range(REACH):
        # Ties go by direction, never by label number, which differs from block to block.
        found = np.zeros(len(waiting), labels.dtype)
        for step in (-width, -1, 1, width):
            found = np.where(found > 0, found, flat[waiting + step])
        flat[waiting] = found
        waiting = waiting[found == 0]
    labels = labels[1:-1, 1:-1]
    if len(waiting):
        rest, _ = ndimage.label(mask & (labels == 0))
        labels = np.where(rest > 0, rest + count, labels)
    return labels
