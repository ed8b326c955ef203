"""Adaptation from Potsdam to Enschede.

Published: RMSE 3.875 m (Zhao, table 6.2). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.uda_height import vaihingen


def get_config() -> ConfigDict:
    config = vaihingen.get_config()
    config.data.target = ("enschede_heights",)
    config.gsd = 0.25
    return config
