"""Adaptation from Potsdam to Vaihingen.

Published: RMSE 3.257 m (Zhao, table 6.2). Not reproduced here. Both are taken at the target's resolution.
"""

from ml_collections import ConfigDict
from roofjax.configs.uda_height import resnet50


def get_config() -> ConfigDict:
    config = resnet50.get_config()
    config.data.update(sources=("potsdam",), target=("vaihingen",))
    config.gsd = 0.09
    return config
