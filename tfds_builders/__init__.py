"""TFDS builders. Importing this package registers them with `tfds.builder`."""

from roofjax.tfds_builders.generated_towns import GeneratedTowns

__all__ = ["GeneratedTowns"]
