"""HiSup on Inria.

Published: AP 29.0, IoU 80.7 (He, tables 4.2 and 4.3). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.hisup import w48


def get_config() -> ConfigDict:
    config = w48.get_config()
    config.data.sources = ("inria",)
    config.num_steps = 100 * 15_500 // 16
    return config
