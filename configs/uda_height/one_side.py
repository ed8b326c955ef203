"""Adaptation with one generator.

Published: RMSE 3.986 m (Zhao, table 6.4). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.uda_height import vaihingen


def get_config() -> ConfigDict:
    config = vaihingen.get_config()
    config.model.bidirectional = False
    return config
