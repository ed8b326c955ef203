"""HigherNet-DST on WHU without its full-resolution targets.

Published: AP 59.6 (He, table 4.6, +HigherNet). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.highernet_dst import whu_amp


def get_config() -> ConfigDict:
    config = whu_amp.get_config()
    config.model.output_stride = 4
    return config
