"""HigherNet-DST on Inria.

Published: AP 38.4, IoU 82.6 (He, tables 4.2 and 4.3). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.highernet_dst import w48


def get_config() -> ConfigDict:
    config = w48.get_config()
    config.data.sources = ("inria",)
    config.num_steps = 100 * 15_500 // 16
    config.dtype = "bfloat16"
    return config
