"""He's segmenter on Waterloo alone.

Published: IoU 15.90 on Inria (He, table 3.12). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.composition import whu


def get_config() -> ConfigDict:
    config = whu.get_config()
    config.data.sources = ("waterloo",)
    config.gsd = 0.0
    return config
