"""He's segmenter on Massachusetts alone, enlarged bicubically.

Published: IoU 30.27 on Inria (He, table 3.12). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.composition import whu


def get_config() -> ConfigDict:
    config = whu.get_config()
    config.data.sources = ("massachusetts/bicubic",)
    return config
