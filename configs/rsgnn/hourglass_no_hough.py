"""`rsgnn/hourglass` without Hough blocks.

Published: msAP 34.3 on VWB (Zhao, table 4.4). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.rsgnn import hourglass


def get_config() -> ConfigDict:
    config = hourglass.get_config()
    config.model.hough_width = 0
    return config
