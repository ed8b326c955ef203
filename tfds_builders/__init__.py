"""TFDS builders. Importing this package registers them with `tfds.builder`."""

from roofjax.tfds_builders.generated_towns import GeneratedRoofs, GeneratedTowns
from roofjax.tfds_builders.roof_benchmarks import EnschedeRoofs, Sga21, Vwb

__all__ = ["EnschedeRoofs", "GeneratedRoofs", "GeneratedTowns", "Sga21", "Vwb"]
