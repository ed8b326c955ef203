"""`rsgnn/higher_hrnet` without Hough blocks.

Published: msAP 35.7 on VWB (Zhao, table 4.4). Not reproduced here.
"""

from ml_collections import ConfigDict
from roofjax.configs.rsgnn import higher_hrnet


def get_config() -> ConfigDict:
    config = higher_hrnet.get_config()
    config.model.hough_width = 0
    return config
