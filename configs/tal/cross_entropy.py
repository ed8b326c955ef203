"""HRNetV2-W48 with plain cross-entropy.

Published: IoU 85.21, tCA 76.27 (Wu, table 2.1). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.tal import w48


def get_config() -> ConfigDict:
    config = w48.get_config()
    config.loss.update(building_weight=1.0, boundary_weight=0.0)
    return config
