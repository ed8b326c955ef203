"""The example schema. Datasets are in `datasets`, `prepare` in `preparation`, and generated towns in `towns`."""

from roofjax.data.example import Example

__all__ = ["Example"]
