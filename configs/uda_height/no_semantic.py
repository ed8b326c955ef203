"""Adaptation without land cover.

Published: RMSE 3.635 m (Zhao, table 6.4). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.uda_height import no_cam


def get_config() -> ConfigDict:
    config = no_cam.get_config()
    config.model.semantic = False
    return config
