"""HigherNet-DST on WHU in mixed precision.

Published: AP 60.1 (He, tables 4.4 and 4.6). Not reproduced here. The paper's mixed precision is bfloat16 here.
"""

from ml_collections import ConfigDict
from roofjax.configs.highernet_dst import whu


def get_config() -> ConfigDict:
    config = whu.get_config()
    config.dtype = "bfloat16"
    return config
