"""COCO's run-length masks, made without drawing the whole image."""

from typing import Any

import numpy as np


def encode_runs(patch: np.ndarray, corner: tuple[int, int], shape: tuple[int, int]) -> dict[str, Any]:
    """The compressed mask of an image of `shape` that is empty but for a boolean patch at (row, column) `corner`."""
    from faster_coco_eval.core import mask as coco_mask

    columns, rows = np.nonzero(np.diff(patch.T, prepend=False, append=False))
    changes, repeats = np.unique((columns + corner[1]) * shape[0] + rows + corner[0], return_counts=True)
    # A run that reaches the bottom of one column and goes on at the top of the next is one run.
    changes = changes[(repeats == 1) & (changes < shape[0] * shape[1])]
    counts = np.diff(changes, prepend=0, append=shape[0] * shape[1])
    return coco_mask.frPyObjects({"size": list(shape), "counts": counts.tolist()}, *shape)
