"""Adaptation by FastCUT.

Published: RMSE 3.548 m (Zhao, table 6.4). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.uda_height import vaihingen


def get_config() -> ConfigDict:
    config = vaihingen.get_config()
    config.model.translation = "fast_cut"
    config.loss.nce = 10.0
    return config
