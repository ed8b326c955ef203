"""HigherNet-DST on Waterloo at 0.3 m.

Published: AP 51.5 (He, table 4.5). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.highernet_dst import waterloo


def get_config() -> ConfigDict:
    config = waterloo.get_config()
    config.data.sources = ("waterloo/bicubic",)
    config.data.crop = 224
    return config
