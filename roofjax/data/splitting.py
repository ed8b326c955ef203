"""Holding out whole areas, or whole files."""

import hashlib
import math
from collections.abc import Iterable

import numpy as np
import shapely

from roofjax.errors import InputError

# Validation is spread over about this many areas, so that it is not all forest or all city centre.
_AREAS = 4


def check_share(validation: float) -> None:
    """Refuses a share to hold out that would leave nothing, or is none."""
    if not 0 <= validation < 1:
        raise InputError(f"--validation {validation} is not a share. Give a number from 0 to under 1, e.g. 0.15.")


def by_shares(names: Iterable[str], **shares: float) -> dict[str, list[str]]:
    """Splits names in the given proportions, in an order that looks random and depends on the names alone."""
    ordered = sorted(names, key=lambda name: hashlib.sha256(name.encode()).digest())
    ends = np.rint(np.cumsum([0, *shares.values()]) / sum(shares.values()) * len(ordered)).astype(int)
    return {split: sorted(ordered[ends[i] : ends[i + 1]]) for i, split in enumerate(shares)}


def validation_tiles(footprints: np.ndarray, fraction: float, seed: int) -> np.ndarray:
    """Which tiles to hold out: those in a few square cells of the map, chosen at random.

    Args:
      footprints: the tiles' polygons in one plane.
      fraction: the share of tiles wanted. At least one is held out, and at least one is left.
      seed: for the choice of cells.
    """
    held = np.zeros(len(footprints), bool)
    if fraction == 0 or len(footprints) < 2:
        return held
    wanted = max(1, round(fraction * len(footprints)))
    bounds = shapely.bounds(footprints)
    cell = np.median(bounds[:, 2:] - bounds[:, :2], axis=0) * max(1, math.isqrt(wanted // _AREAS))
    centres = (bounds[:, :2] + bounds[:, 2:]) / 2 - bounds[:, :2].min(0)
    cells = np.unique(centres // cell, axis=0, return_inverse=True)[1].ravel()
    for chosen in np.random.default_rng(seed).permutation(cells.max() + 1)[:-1]:
        if held.sum() < wanted:
            held |= cells == chosen
    return held
