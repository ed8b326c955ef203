"""Many buildings in little memory."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from roofjax.geometry.types import Building


@dataclasses.dataclass(frozen=True, eq=False)
class PackedBuildings(Sequence[Building]):
    """Buildings as columns, from which each is made when it is asked for.

    Attributes:
      wkb: [N] outlines, as bytes.
      scores: [N] confidences.
      columns: [N] values of each attribute.
    """

    wkb: np.ndarray
    scores: np.ndarray
    columns: dict[str, np.ndarray]

    def __len__(self) -> int:
        return len(self.wkb)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        attributes = {name: values.item(index) for name, values in self.columns.items()}
        return Building(shapely.from_wkb(self.wkb[index]), self.scores.item(index), attributes)


def joined(groups: Sequence[Sequence[Building]]) -> Sequence[Building]:
    """The buildings of groups that have the same attributes, one after another. Packed ones stay packed."""
    packed = [group for group in groups if isinstance(group, PackedBuildings)]
    if not groups or len(packed) < len(groups):
        return [building for group in groups for building in group]
    columns = {name: np.concatenate([group.columns[name] for group in packed]) for name in packed[0].columns}
    return PackedBuildings(np.concatenate([g.wkb for g in packed]), np.concatenate([g.scores for g in packed]), columns)
