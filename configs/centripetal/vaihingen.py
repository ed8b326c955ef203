"""3DCentripetalNet on Vaihingen.

Published: IoU 89.71, RMSE 1.87 m (Li, table 1). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.centripetal import unet


def get_config() -> ConfigDict:
    config = unet.get_config()
    config.data.sources = ("vaihingen",)
    return config
