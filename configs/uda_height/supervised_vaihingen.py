"""The estimator on Vaihingen's own labels.

Published: RMSE 2.032 m (Zhao, table 6.2, full train). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.uda_height import direct


def get_config() -> ConfigDict:
    config = direct.get_config()
    config.data.sources = ("vaihingen",)
    return config
