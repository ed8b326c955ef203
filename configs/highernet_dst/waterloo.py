"""HigherNet-DST on Waterloo at 0.12 m.

Published: AP 66.5 (He, table 4.5). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.highernet_dst import w48


def get_config() -> ConfigDict:
    config = w48.get_config()
    config.data.sources = ("waterloo",)
    config.num_steps = 100 * 42_147 // 16
    config.dtype = "bfloat16"
    return config
