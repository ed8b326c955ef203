"""TAL without its region weight.

Published: IoU 85.61, tCA 77.52 (Wu, table 2.1). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.tal import w48


def get_config() -> ConfigDict:
    config = w48.get_config()
    config.loss.building_weight = 1.0
    return config
