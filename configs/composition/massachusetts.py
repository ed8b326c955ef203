"""He's segmenter on Massachusetts alone.

Published: IoU 12.35 on Inria (He, table 3.12). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.composition import whu


def get_config() -> ConfigDict:
    config = whu.get_config()
    config.data.sources = ("massachusetts",)
    config.gsd = 0.0
    return config
