"""TFDS builders. Importing this package registers them with `tfds.builder`."""

from roofjax.tfds_builders.crowdai import Crowdai
from roofjax.tfds_builders.generated_towns import GeneratedRoofs, GeneratedTowns
from roofjax.tfds_builders.height_benchmarks import EnschedeHeights, Flair, LevelsConfig, Potsdam, Urban3d, Vaihingen
from roofjax.tfds_builders.outline_benchmarks import Airs, Inria, Massachusetts, OpenCities, Spacenet2, Waterloo, Whu
from roofjax.tfds_builders.roof_benchmarks import EnschedeRoofs, Sga21, Vwb
from roofjax.tfds_builders.surveys import Swoop, Tromso

__all__ = [
    "Airs",
    "Crowdai",
    "EnschedeHeights",
    "EnschedeRoofs",
    "Flair",
    "GeneratedRoofs",
    "GeneratedTowns",
    "Inria",
    "LevelsConfig",
    "Massachusetts",
    "OpenCities",
    "Potsdam",
    "Sga21",
    "Spacenet2",
    "Swoop",
    "Tromso",
    "Urban3d",
    "Vaihingen",
    "Vwb",
    "Waterloo",
    "Whu",
]
