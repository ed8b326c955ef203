"""Adaptation without cross-task attention.

Published: RMSE 3.343 m (Zhao, table 6.4). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.uda_height import vaihingen


def get_config() -> ConfigDict:
    config = vaihingen.get_config()
    config.model.cam = False
    return config
