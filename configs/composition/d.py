"""He's segmenter on set D: C, with Massachusetts enlarged by RFANet.

Published: IoU 33.14 on Inria (He, table 3.12). Not reproduced here. docs/super-resolution.md shows how to prepare the
enlarged dataset.
"""

from ml_collections import ConfigDict
from roofjax.configs.composition import whu


def get_config() -> ConfigDict:
    config = whu.get_config()
    config.data.sources = (
        "waterloo/bicubic",
        "whu",
        "datasets/massachusetts-rfanet",
    )
    return config
