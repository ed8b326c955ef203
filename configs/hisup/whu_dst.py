"""HiSup on WHU with dynamic scale training.

Published: AP 59.4 (He, table 4.6, +DST). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.hisup import whu_amp


def get_config() -> ConfigDict:
    config = whu_amp.get_config()
    config.dynamic_scale.enabled = True
    return config
