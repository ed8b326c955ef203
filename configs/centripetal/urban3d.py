"""3DCentripetalNet on Urban 3D.

Published: IoU 66.86, RMSE 5.80 m (Li, table 2). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.centripetal import unet


def get_config() -> ConfigDict:
    config = unet.get_config()
    config.data.sources = ("urban3d",)
    config.num_steps = 200 * 130 * 16 // 4
    return config
