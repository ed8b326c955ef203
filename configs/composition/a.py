"""He's segmenter on set A: Waterloo, WHU and Massachusetts as they come.

Published: IoU 36.24 on Inria (He, table 3.12). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.composition import whu


def get_config() -> ConfigDict:
    config = whu.get_config()
    config.data.sources = (
        "waterloo",
        "whu",
        "massachusetts",
    )
    return config
