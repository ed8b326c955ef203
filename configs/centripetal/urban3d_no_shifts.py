"""3DCentripetalNet on Urban 3D, without planar shifts.

Published: IoU 60.94, RMSE 6.75 m (Li, table 4). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.centripetal import urban3d


def get_config() -> ConfigDict:
    config = urban3d.get_config()
    config.model.planar = False
    return config
