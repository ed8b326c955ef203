"""3DCentripetalNet on Vaihingen, without planar shifts.

Published: IoU 88.88, RMSE 1.91 m (Li, table 3). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.centripetal import vaihingen


def get_config() -> ConfigDict:
    config = vaihingen.get_config()
    config.model.planar = False
    return config
