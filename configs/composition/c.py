"""He's segmenter on set C: B, with Waterloo at 0.3 m too.

Published: IoU 32.99 on Inria (He, table 3.12). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.composition import whu


def get_config() -> ConfigDict:
    config = whu.get_config()
    config.data.sources = (
        "waterloo/bicubic",
        "whu",
        "massachusetts/bicubic",
    )
    return config
