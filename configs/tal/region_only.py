"""TAL without its boundary weight.

Published: IoU 85.49, tCA 77.27 (Wu, table 2.1). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.tal import w48


def get_config() -> ConfigDict:
    config = w48.get_config()
    config.loss.boundary_weight = 0.0
    return config
