"""3DCentripetalNet on Urban 3D, without the decoupling module.

Published: IoU 63.51, RMSE 7.12 m (Li, table 4). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.centripetal import urban3d


def get_config() -> ConfigDict:
    config = urban3d.get_config()
    config.model.decoupling = False
    return config
