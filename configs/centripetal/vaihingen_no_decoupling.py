"""3DCentripetalNet on Vaihingen, without the decoupling module.

Published: IoU 86.99, RMSE 1.90 m (Li, table 3). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.centripetal import vaihingen


def get_config() -> ConfigDict:
    config = vaihingen.get_config()
    config.model.decoupling = False
    return config
