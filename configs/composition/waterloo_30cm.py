"""He's segmenter on Waterloo alone, at 0.3 m.

Published: IoU 34.39 on Inria (He, table 3.12). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.composition import whu


def get_config() -> ConfigDict:
    config = whu.get_config()
    config.data.sources = ("waterloo/bicubic",)
    return config
