"""He's segmenter on set B: A, with Massachusetts enlarged bicubically.

Published: IoU 33.38 on Inria (He, table 3.12). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.composition import whu


def get_config() -> ConfigDict:
    config = whu.get_config()
    config.data.sources = (
        "waterloo",
        "whu",
        "massachusetts/bicubic",
    )
    return config
